import { readCode, type Command } from '#protocol';
import { Problem } from '../problem.js';
import type { Ledger } from './ledger/ledger.js';

/**
 * A run is a script: a generator that yields what it needs and is handed the answer. It does no I/O and reads no
 * clock, so playing a journal of earlier answers brings it back to the same point on any replica.
 */
export type Script<Result = void> = Generator<Need, Result, unknown>;

export type Need = ({ kind: 'stage' } & Stage) | { kind: 'ask'; question: keyof Ledger; input: unknown } | Exchange;

/** What the operator is shown. */
export interface Stage {
  title: string;
  progress: number;
}

export interface Exchange {
  kind: 'exchange';
  commands: Outgoing[];
  /** The reply to the serial number command by which the station knows that it still has the same reader. */
  guard: Buffer | undefined;
  pauseMs: number;
  /** If all goes well, the script needs the reader no more. */
  closing: boolean;
}

export interface Outgoing extends Omit<Command, 'framing'> {
  framing: Command['framing'] | 'swipe';
  mustAck?: boolean;
  optional?: boolean;
  /** Nothing may come between the command before and this one. */
  direct?: boolean;
  /** A challenge: it ends its exchange, and the next one decides what may follow it. */
  awaitsAnswer?: boolean;
  stage?: Stage;
}

/** One for each command; undefined where an optional one got none, or an earlier one was not acknowledged. */
export type Replies = (Buffer | undefined)[];

export const acked = (command: Outgoing): Outgoing => ({ ...command, mustAck: true });
/** For a command whose reply the manual leaves unknown. */
export const optional = (command: Outgoing): Outgoing => ({ ...command, optional: true });
export const awaitingAnswer = (command: Command): Outgoing => ({ ...command, awaitsAnswer: true });
/** For the pieces of one load. `fromBefore` also ties the first to what was sent last. */
export const unbroken = (pieces: Outgoing[], { fromBefore = false } = {}): Outgoing[] =>
  pieces.map((piece, at) => ({ ...piece, direct: at > 0 || fromBefore }));

export const isAck = (reply: Buffer | undefined) => reply !== undefined && readCode(reply) === 'done';

/** The run went wrong, and running the reader again may put it right. */
export const failure = (code: string, message: string) => new Problem(502, code, message);
/** Keyroom will not go on with this reader. */
export const refusal = (code: string, message: string) => new Problem(409, code, message);

/** Puts a question to the records or to custody. */
export function* ask<Question extends keyof Ledger>(
  question: Question,
  input: Parameters<Ledger[Question]>[0],
): Script<Awaited<ReturnType<Ledger[Question]>>> {
  return (yield { kind: 'ask', question, input }) as Awaited<ReturnType<Ledger[Question]>>;
}

export function* exchange(
  commands: Outgoing[],
  guard: Buffer | undefined,
  { pauseMs = 0, closing = false } = {},
): Script<Replies> {
  return (yield { kind: 'exchange', commands, guard, pauseMs, closing }) as Replies;
}

/** The first command that had to be acknowledged and was not, as a failure. */
export function unacknowledged(commands: Outgoing[], replies: Replies): Problem | undefined {
  const at = commands.findIndex(({ mustAck }, index) => mustAck && !isAck(replies[index]));
  const reply = replies[at];
  if (at < 0) return undefined;
  const answer = reply && readCode(reply) ? `"${reply.toString('latin1')}"` : 'something other than "^"';
  return failure(
    'command_refused',
    `The reader answered ${answer} to ${commands[at]?.label}. Run it again; if that fails too, qualify a reader of its kind.`,
  );
}
