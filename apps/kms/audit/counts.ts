import type { Reader, Transaction } from '../database/access.js';
import { select } from '../database/select.js';
import { countsBetween } from './usage.js';

/** Whether the counts behind charts and usage reports are what the trail gives. */
export async function countsMatchTrail(db: Reader): Promise<boolean> {
  const [row] = await select<{ matches: boolean | null }>(
    db,
    `
    WITH fresh AS MATERIALIZED (${countsBetween('0', '(SELECT max(seq) FROM decryptions_counted)')}),
         kept AS (SELECT hour, merchant, decrypted, refused, replays FROM decryption_counts)
    SELECT (SELECT count(*) = 1 AND max(seq) <= (SELECT seq FROM audit_head) FROM decryptions_counted)
           AND NOT EXISTS ((TABLE fresh EXCEPT ALL TABLE kept) UNION ALL (TABLE kept EXCEPT ALL TABLE fresh)) AS matches`,
  );
  return row?.matches === true;
}

/** Empties the counts, so that `countDecryptions` next counts the whole trail again. */
export async function discardCounts(db: Transaction): Promise<void> {
  await db.query(`
    LOCK decryptions_counted IN EXCLUSIVE MODE;
    DELETE FROM decryptions_counted; INSERT INTO decryptions_counted VALUES (0); DELETE FROM decryption_counts`);
}
