import { deserialize, serialize } from 'node:v8';
import type { Ledger } from './ledger/ledger.js';
import { failure, type Exchange, type Script, type Stage } from './script.js';

/** Every answer that a script has had, each under the name of what it answered. */
export type Journal = [asked: string, answer: unknown][];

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
  ledger: Ledger,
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

    const name = need.kind === 'ask' ? need.question : exchangeName(need);
    const entry = earlier[played++];
    if (entry && entry[0] !== name) {
      throw failure('run_outdated', 'The service was upgraded during this run. Run the reader again.');
    }
    if (entry) answer = entry[1];
    else if (need.kind === 'exchange') return { exchange: need };
    else {
      answer = await ledger[need.question](need.input as never);
      journal.push([name, copyOf(answer)]);
    }
  }
}
