/** The control `one-batch-per-serial`. A reader that was only tried against a batch is not on it. */
import type { Reader, Transaction } from '../database/access.js';
import { select } from '../database/select.js';
import { isOn } from '../policy/controls.js';
import { conflict } from '../problem.js';

interface Overlap {
  batches: string[];
  first: string;
  serials: number;
}

// Grouping, unlike a join, stays fast when the planner has no statistics for lines that were just imported.
const overlaps = `
  SELECT batches, min(serial) AS first, count(*)::integer AS serials FROM (
    SELECT serial, array_agg(batch ORDER BY batch) AS batches FROM batch_lines
    WHERE batch = ANY(ARRAY(SELECT name FROM batches WHERE state = 'open' OR name = $1)) AND state <> 'unlisted'
    GROUP BY serial HAVING count(*) > 1 AND ($1::text IS NULL OR bool_or(batch = $1))
  ) shared GROUP BY batches ORDER BY first LIMIT 20`;

const listed = ({ first, serials }: Overlap) =>
  serials === 1 ? `${first} is` : `${first} and ${(serials - 1).toLocaleString('en-US')} more are`;

/** Refuses a batch that lists a serial of an open one. It does nothing while the control is off. */
export async function requireOwnSerials(db: Transaction, batch: string): Promise<void> {
  if (!(await isOn(db, 'one-batch-per-serial'))) return;
  // Held to the commit, so that of two approvals at once the second sees the batch that the first opened.
  await db.query(`SELECT pg_advisory_xact_lock(hashtext('open batches'))`);
  const [overlap] = await select<Overlap>(db, overlaps, [batch]);
  if (!overlap) return;
  const other = overlap.batches.find((name) => name !== batch);
  throw conflict(
    'serial_on_open_batch',
    `${listed(overlap)} on the open batch ${other}, and a serial may be on one open batch at a time. ` +
      `Close ${other}, or use a manifest that does not overlap it.`,
  );
}

/** Batches that were opened before the control was turned on stay open. */
export async function sharedSerialWarnings(db: Reader): Promise<string[]> {
  return (await select<Overlap>(db, overlaps, [null])).map(
    (overlap) => `${listed(overlap)} on the open batches ${overlap.batches.join(' and ')}. Close all but one.`,
  );
}
