import { deserialize, serialize } from 'node:v8';
import type { RunReply } from '#api';
import type { Keyring } from '../custody/keyring.js';
import { Problem } from '../problem.js';
import { interruption } from './interruptions.js';
import {
  failure,
  type AckTest,
  type Exchange,
  type ReaderCommand,
  type Replies,
  type RunOperations,
  type Script,
  type Stage,
} from './script.js';

/** Every answer that a script has had, each under the name of what it answered. */
export type Journal = [asked: string, answer: unknown][];

/** A run's state between two exchanges: the answers so far, and the commands that the station has now. */
export interface SavedRun {
  journal: Journal;
  waiting: Exchange;
}

/** As it is stored. A run that is under way must survive an upgrade, so this format is fixed. */
interface StoredRun {
  journal: Journal;
  waiting: Omit<Exchange, 'identityReply'> & { guard: Buffer | undefined };
}

export function encryptRun(keyring: Keyring, id: string, { journal, waiting }: SavedRun): Buffer {
  const { identityReply: guard, ...exchange } = waiting;
  return keyring.encrypt(`run ${id}`, serialize({ journal, waiting: { ...exchange, guard } } satisfies StoredRun));
}

export function decryptRun(keyring: Keyring, id: string, encrypted: Buffer): SavedRun {
  const { journal, waiting } = deserialize(keyring.decrypt(`run ${id}`, encrypted)) as StoredRun;
  const { guard: identityReply, ...exchange } = waiting;
  return { journal, waiting: { ...exchange, identityReply } };
}

export const exchangeName = ({ commands }: Exchange) => commands.map(({ label }) => label).join(', ');

/** A script may change what it is handed, and the journal must stay as it was. Unlike a structured clone, this keeps Buffers. */
const copyOf = <Value>(value: Value): Value => value && (deserialize(serialize(value)) as Value);

/**
 * Replays the journal, then carries on, adding to it, until the script needs the reader or ends.
 * `position` is kept up to date, so that it is known where a script threw.
 */
export async function play<Result>(
  script: Script<Result>,
  journal: Journal,
  operations: RunOperations,
  position: Stage,
): Promise<{ exchange: Exchange } | { result: Result }> {
  const earlier = copyOf(journal);
  let played = 0;
  let answer: unknown;
  for (;;) {
    const next = script.next(answer);
    if (next.done) return { result: next.value };
    const need = next.value;
    if (need.kind === 'stage') {
      Object.assign(position, { title: need.title, progress: need.progress });
      continue;
    }

    const name = need.kind === 'ask' ? need.operation : exchangeName(need);
    const entry = earlier[played++];
    if (entry && entry[0] !== name) {
      throw failure('run_outdated', 'The service was upgraded during this run. Run the reader again.');
    }
    if (entry) answer = entry[1];
    else if (need.kind === 'exchange') return { exchange: need };
    else {
      const operation = operations[name];
      if (!operation) throw new Error(`The reader model has no operation ${name}.`);
      answer = await operation(need.input as never);
      journal.push([name, copyOf(answer)]);
    }
  }
}

/** Matches a station's replies to the commands that it was given. A reply that is needed and missing ends the run. */
export function readReplies(sent: ReaderCommand[], posted: RunReply[], isAck: AckTest): Replies {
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
