import type { BatchTotals, Run, RunCommand, RunStep } from '#api';
import { toHex } from '#dukpt';
import type { RunRecord } from '../database/entities/run.entity.js';
import type { LinkRules } from './provisioner.js';
import type { Exchange, ReaderCommand } from './script.js';

function commandView(command: ReaderCommand, guarded = false): RunCommand {
  const { label, framing, message, reply, repeatable, secret, mustAck = false, optional = false, stage } = command;
  const rules = { repeatable, secret, mustAck, optional, guarded, keepsMode: command.keepsMode };
  return { label, framing, message: toHex(message), reply, ...rules, stage };
}

/**
 * Where the station asks who the reader is: first, before each command that changes it, and last, so that no other
 * reader's replies go on record. A challenge has its check before it, as it may not survive one after.
 */
export function identityChecks({ commands, identityReply }: Exchange, link: LinkRules) {
  const checks = identityReply !== undefined;
  const wanted = (command: ReaderCommand, at: number) =>
    at === 0 || link.mayChangeReader(command) || command.awaitsAnswer === true;
  return {
    before: commands.map((command, at) => checks && !command.direct && wanted(command, at)),
    after: checks && !commands.at(-1)?.awaitsAnswer,
  };
}

/** The answer to a station when there is nothing to send. */
export function resultView(run: RunRecord, batch: BatchTotals | null = null): RunStep {
  const { id, step, serial, title, progress, result } = run;
  return { run: id, step, serial, title, progress, result, batch, pauseMs: 0, guard: null, commands: [] };
}

/** The API calls the identity check `guard`. */
export function exchangeView(run: RunRecord, exchange: Exchange, link: LinkRules, model: string): RunStep {
  const { before, after } = identityChecks(exchange, link);
  const { identityReply, pauseMs, prompt } = exchange;
  return {
    ...resultView(run),
    model,
    prompt,
    pauseMs,
    guard: identityReply ? { command: commandView(link.identityCommand), reply: toHex(identityReply), after } : null,
    commands: exchange.commands.map((command, at) => commandView(command, before[at])),
  };
}

export function runView({
  id,
  station,
  port,
  operator,
  operators,
  serial,
  batch,
  title,
  progress,
  result,
  ...run
}: RunRecord): Run {
  const times = { startedAt: run.startedAt.toISOString(), updatedAt: run.updatedAt.toISOString() };
  return { id, station, port, operator, operators, serial, batch, title, progress, result, ...times };
}
