import type { RunCommand } from '#api';
import { Problem } from '../problem.js';

/**
 * A run is a script: a generator that yields what it needs and is handed the answer. It does no I/O and reads no
 * clock, so playing a journal of earlier answers brings it back to the same point on any replica.
 */
export type Script<Result = void> = Generator<Need, Result, unknown>;

export type Need = ({ kind: 'stage' } & Stage) | { kind: 'ask'; operation: string; input: unknown } | Exchange;

/** What the operator is shown. */
export interface Stage {
  title: string;
  progress: number;
}

/** The commands of one round trip to the station. The API calls this a step of the run. */
export interface Exchange {
  kind: 'exchange';
  commands: ReaderCommand[];
  /** What the reader must answer to its model's identity command. If undefined, the station does not ask. */
  identityReply: Buffer | undefined;
  /** Something for the operator to do, shown before the pause. */
  prompt?: string;
  pauseMs: number;
  /** If all goes well, the script needs the reader no more. */
  closing: boolean;
}

export interface ReaderCommand extends Pick<
  RunCommand,
  'label' | 'framing' | 'reply' | 'repeatable' | 'secret' | 'keepsMode'
> {
  message: Buffer;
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

export const acked = (command: ReaderCommand): ReaderCommand => ({ ...command, mustAck: true });
/** For a command whose reply the manual leaves unknown. */
export const optional = (command: ReaderCommand): ReaderCommand => ({ ...command, optional: true });
export const awaitingAnswer = (command: ReaderCommand): ReaderCommand => ({ ...command, awaitsAnswer: true });
/** For the pieces of one load. `fromBefore` also ties the first to what was sent last. */
export const unbroken = (pieces: ReaderCommand[], { fromBefore = false } = {}): ReaderCommand[] =>
  pieces.map((piece, at) => ({ ...piece, direct: at > 0 || fromBefore }));

/** The run went wrong, and running the reader again may put it right. */
export const failure = (code: string, message: string) => new Problem(502, code, message);
/** Keyroom will not go on with this reader. */
export const refusal = (code: string, message: string) => new Problem(409, code, message);

/** What a script may ask of the database and of custody, by name. Journals store the names and the answers. */
export type RunOperations = Record<string, (input: never) => unknown>;

/** Makes the function with which a script calls one of these operations. */
export function askerFor<Operations extends RunOperations>() {
  return function* ask<Name extends keyof Operations & string>(
    operation: Name,
    input: Parameters<Operations[Name]>[0],
  ): Script<Awaited<ReturnType<Operations[Name]>>> {
    return (yield { kind: 'ask', operation, input }) as Awaited<ReturnType<Operations[Name]>>;
  };
}

export function* exchange(
  commands: ReaderCommand[],
  identityReply: Buffer | undefined,
  { pauseMs = 0, closing = false, prompt }: Partial<Pick<Exchange, 'pauseMs' | 'closing' | 'prompt'>> = {},
): Script<Replies> {
  return (yield { kind: 'exchange', commands, identityReply, pauseMs, closing, prompt }) as Replies;
}

/** Whether a reply acknowledges its command. Each model has its own test. */
export type AckTest = (reply: Buffer | undefined) => boolean;

/** The index of the first command that had to be acknowledged and was not, or -1. */
export const firstRefused = (commands: ReaderCommand[], replies: Replies, isAck: AckTest) =>
  commands.findIndex(({ mustAck }, at) => mustAck && !isAck(replies[at]));
