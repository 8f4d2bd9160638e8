import type { Reader, Transaction } from '../database/access.js';
import { select } from '../database/select.js';
import type { ArchiveDetail } from './archive-format.js';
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

/** The SHA-256 of the counts that were kept for the archive that ends with this event. */
export async function archivedCountsDigest(db: Reader, last: number): Promise<string> {
  const [row] = await select<{ digest: string }>(
    db,
    `SELECT upper(encode(sha256(convert_to(coalesce(string_agg(
              concat_ws(' ', (extract(epoch FROM hour) * 1e6)::bigint, to_json(merchant), decrypted, refused, replays),
              ',' ORDER BY hour, merchant), ''), 'UTF8')), 'hex')) AS digest
     FROM archived_counts WHERE seq = $1`,
    [last],
  );
  return row?.digest ?? '';
}

/** The first event of an archive whose counts are not those that the trail recorded. */
export async function alteredArchivedCounts(db: Reader, archives: ArchiveDetail[]): Promise<number | undefined> {
  for (const { first, last, countsSha256 } of archives) {
    if ((await archivedCountsDigest(db, last)) !== countsSha256) return first;
  }
  const others =
    'SELECT FROM archived_counts WHERE seq <> ALL($1) AND seq <> (SELECT archived FROM audit_head) LIMIT 1';
  return (await select(db, others, [archives.map(({ last }) => last)])).length > 0 ? 1 : undefined;
}
