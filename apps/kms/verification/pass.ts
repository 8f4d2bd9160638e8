/** One pass along the trail. Hashing and checking signatures would keep the serving thread from swipes. */
import type { ArchivedRange, Checkpoint, Verification } from '#api';
import { ChainVerifier, type Position } from '../audit/chain-verifier.js';
import { keyFromRaw } from '../audit/handover.js';
import type { StoredHead } from '../audit/reading.js';
import { eventsOf, type StoredRow } from '../audit/stored-rows.js';
import { ThreadTask } from '../thread-task.js';

export interface PassTerms {
  head: StoredHead;
  /** Custody's, oldest first. */
  keys: string[];
  earlier?: Checkpoint;
  stored?: Checkpoint;
  /** A verified point to go on from, since when the key has not changed. */
  start?: Position;
  /** A further point that the trail must pass through. */
  through?: Position;
  archives: ArchivedRange[];
}

export interface PassResult {
  result: Verification;
  /** The events that handed the key over. */
  handovers: number[];
  /** It read the record of a verification that failed. */
  sawFailure: boolean;
}

export const pass = new ThreadTask(import.meta.url, async function* (
  terms: PassTerms,
  pages: AsyncIterable<StoredRow[]>,
): AsyncGenerator<PassResult> {
  const { head, earlier, stored, start, through, archives } = terms;
  const keys = terms.keys.map(keyFromRaw);
  const trusted = keyFromRaw(terms.keys.at(-1) ?? '');
  const chain = new ChainVerifier(trusted, { keys: start ? [trusted] : keys, earlier, start, archives });
  const storedIsGenuine = !stored || chain.expect(stored);
  if (through) chain.require(through);
  let sawFailure = false;
  for await (const rows of pages) {
    for (const event of rows.flatMap((row) => eventsOf(row))) {
      chain.add(event);
      sawFailure ||= event.kind === 'audit.verified' && event.outcome !== 'ok';
    }
    if (chain.failed) break;
  }
  const reached = chain.head;
  if (reached.events < head.seq) chain.failAtEnd(`events are missing: the trail had reached event ${head.seq}`);
  else if (reached.events > head.seq) chain.failAtEnd(`the trail's head is at event ${head.seq}`, head.seq + 1);
  else if (reached.hash !== head.hash) chain.failAtEnd("the trail's head does not hold the last event's hash");
  if (!storedIsGenuine) chain.failAtEnd('the stored checkpoint has been altered, so events may be missing');
  const archived = archives.at(-1)?.last ?? 0;
  if (!start && archived !== head.archived)
    chain.fail('it is said to be archived, and no event records that', archived + 1);
  yield { result: chain.result(), handovers: chain.handovers, sawFailure };
});
