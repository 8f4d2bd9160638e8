/** Writes the events of an archive file, on a thread of its own. */
import { ArchiveSummary } from '../audit/archive-format.js';
import { ChainVerifier, type Position } from '../audit/chain-verifier.js';
import { keyFromRaw } from '../audit/handover.js';
import { eventsOf, type StoredRow } from '../audit/stored-rows.js';
import { conflict } from '../problem.js';
import { ThreadTask } from '../thread-task.js';

interface Terms {
  /** Both are points of the trail that has just been verified. */
  start: Position;
  end: Position;
  keys: string[];
}

/** Gives the lines, and then the facts for the closing record. The events are checked again as they are read. */
export const archiveWriter = new ThreadTask(import.meta.url, async function* (
  { start, end, keys }: Terms,
  pages: AsyncIterable<StoredRow[]>,
) {
  const chain = new ChainVerifier(keyFromRaw(keys[0] ?? ''), { keys: keys.map(keyFromRaw), start });
  chain.require(end);
  const summary = new ArchiveSummary();
  for await (const rows of pages) {
    const events = rows.flatMap((row) => eventsOf(row));
    for (const event of events) chain.add(event);
    if (chain.failed) break;
    yield events.map((event) => summary.add(event)).join('');
  }
  if (!chain.result().ok) throw conflict('audit_broken', 'The trail changed while it was being archived.');
  yield summary.facts;
});
