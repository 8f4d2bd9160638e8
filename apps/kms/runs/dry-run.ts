import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Plan, RunResult } from '#api';
import { exchangeName, play, type Journal } from './journal.js';
import type { LinkRules, MeasuredPlan } from './provisioner.js';
import type { ReaderCommand, RunOperations, Script } from './script.js';
import { identityChecks } from './views.js';

/** A model's real script, with stand-ins for the service and for a new reader that accepts everything. */
export interface DryRun {
  script: () => Script<RunResult>;
  steps: Pick<Plan['steps'][number], 'title' | 'evidence'>[];
  link: LinkRules;
  operations: RunOperations;
  replyTo: (command: ReaderCommand) => Buffer;
  /** Of a command and its reply, with their framing. */
  bytesOnWire: (command: ReaderCommand, reply: Buffer) => number;
}

/** A start bit, eight data bits and a stop bit. */
const bitsInByte = 10;
const none = Buffer.alloc(0);

/** Plays the script to its end, and counts the bytes of each provisioning step. */
export async function measureDryRun(dryRun: DryRun, baud: number): Promise<MeasuredPlan> {
  const { script, steps, link, operations, replyTo, bytesOnWire } = dryRun;
  const seconds = (bytes: number) => Math.round((bytes * bitsInByte * 100) / baud) / 100;
  const planned: Plan['steps'] = [];
  const journal: Journal = [];
  for (const position = { title: '', progress: 0 }; ;) {
    const next = await play(script(), journal, operations, position);
    if ('result' in next) break;
    const { commands, identityReply = none } = next.exchange;
    const { before, after } = identityChecks(next.exchange, link);
    const replies = commands.map(replyTo);
    for (const [at, command] of commands.entries()) {
      const { title } = command.stage ?? position;
      let step = planned.at(-1);
      if (step?.title !== title) {
        const evidence = steps.find((known) => known.title === title)?.evidence ?? 'none';
        planned.push((step = { title, evidence, commands: [], bytes: 0, seconds: 0 }));
      }
      const checks = Number(before[at]) + Number(after && at === commands.length - 1);
      step.bytes +=
        checks * bytesOnWire(link.identityCommand, identityReply) + bytesOnWire(command, replies[at] ?? none);
      step.commands.push(command.label);
      step.seconds = seconds(step.bytes);
    }
    journal.push([exchangeName(next.exchange), replies]);
    // Nothing here waits for I/O, so swipes would otherwise wait for the whole plan.
    await nextTurn();
  }
  const bytes = planned.reduce((sum, step) => sum + step.bytes, 0);
  return { steps: planned, bytes, seconds: seconds(bytes) };
}
