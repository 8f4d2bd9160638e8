import type { BatchTotals, Run, RunCommand, RunReply, RunStep } from '#api';
import { toHex } from '#dukpt';
import { commands } from '#protocol';
import type { RunRecord } from '../database/entities/run.entity.js';
import { Problem } from '../problem.js';
import { failure, isAck, type Exchange, type Outgoing, type Replies } from './script.js';

const resume = 'Plug the reader in again, here or at any station; the run will pick up where it stands.';

/** Why a run can end without the service deciding it. */
export const interruptions = {
  link_lost: `The link to the reader was lost. ${resume}`,
  reader_swapped: 'Another reader was plugged in during the run. Run each of the two again.',
  reader_silent: `The reader stopped answering. Check its cable and power. ${resume}`,
  reader_garbled: `The reader's answers are damaged. Check its cable. ${resume}`,
  stopped: `The station was stopped. ${resume}`,
  run_abandoned: `The station stopped answering. ${resume}`,
};

export const interruption = (code: keyof typeof interruptions) => failure(code, interruptions[code]);

function commandView(command: Outgoing, guarded = false): RunCommand {
  const { label, framing, message, reply, repeatable, secret, mustAck = false, optional = false, stage } = command;
  return { label, framing, message: toHex(message), reply, repeatable, secret, mustAck, optional, guarded, stage };
}

/**
 * Where the station asks who the reader is: first, before each command that changes it, and last, so that no other
 * reader's replies go on record. A challenge has its check before it, as it may not survive one after.
 */
export function guardsOf({ commands: sent, guard }: Exchange): { before: boolean[]; after: boolean } {
  const wanted = ({ reply, awaitsAnswer = false }: Outgoing, at: number) =>
    at === 0 || reply === 'code' || awaitsAnswer;
  return {
    before: sent.map((command, at) => guard !== undefined && !command.direct && wanted(command, at)),
    after: guard !== undefined && !sent.at(-1)?.awaitsAnswer,
  };
}

export function stepView(run: RunRecord, exchange?: Exchange, batch: BatchTotals | null = null): RunStep {
  const { id, step, serial, title, progress, result } = run;
  const view = { run: id, step, serial, title, progress, result, batch };
  if (!exchange) return { ...view, pauseMs: 0, guard: null, commands: [] };
  const { before, after } = guardsOf(exchange);
  const { guard, pauseMs } = exchange;
  return {
    ...view,
    pauseMs,
    guard: guard ? { command: commandView(commands.serialNumber()), reply: toHex(guard), after } : null,
    commands: exchange.commands.map((command, at) => commandView(command, before[at])),
  };
}

export function runView({
  id,
  station,
  port,
  operator,
  serial,
  batch,
  title,
  progress,
  result,
  ...run
}: RunRecord): Run {
  const times = { startedAt: run.startedAt.toISOString(), updatedAt: run.updatedAt.toISOString() };
  return { id, station, port, operator, serial, batch, title, progress, result, ...times };
}

/** Matches a station's replies to the commands that it was given. A reply that is needed and missing ends the run. */
export function readReplies(sent: Outgoing[], posted: RunReply[]): Replies {
  const replies: Replies = sent.map(() => undefined);
  for (const [at, command] of sent.entries()) {
    const reply = posted[at];
    if (!reply) throw new Problem(400, 'invalid_request', `There is no reply to ${command.label}.`);
    if (reply.status === 'ok') replies[at] = Buffer.from(reply.message, 'hex');
    else if (!command.optional) throw interruption(`reader_${reply.status}`);
    if (command.mustAck && !isAck(replies[at])) break;
  }
  return replies;
}
