import type { Transaction } from '../database/access.js';

/** The rows of `decryption_counts` for the events after one `seq` and up to another. Both are SQL. */
export const countsBetween = (after: string, upTo: string) => `
  SELECT date_trunc('hour', time, 'UTC'), merchant, count(*) FILTER (WHERE outcome = 'ok'),
         count(*) FILTER (WHERE outcome <> 'ok'),
         count(*) FILTER (WHERE detail LIKE '%"replay":true%' OR detail LIKE '%"code":"replay"%')
  FROM audit_events WHERE seq > ${after} AND seq <= ${upTo} AND kind LIKE 'card.%' AND merchant IS NOT NULL GROUP BY 1, 2`;

/**
 * Brings `decryption_counts` up to date with the trail, from which it can always be made again.
 * Call it before reading that table. Events commit in order, so none can appear behind the position that was reached.
 */
export async function countDecryptions(db: Transaction): Promise<void> {
  const [span] = await db.query<{ after: string; upTo: string }[]>(
    'SELECT seq AS after, (SELECT seq FROM audit_head) AS "upTo" FROM decryptions_counted FOR UPDATE',
  );
  if (!span || Number(span.upTo) <= Number(span.after)) return;
  await db.query(
    `WITH reached AS (UPDATE decryptions_counted SET seq = $2)
       INSERT INTO decryption_counts AS counts ${countsBetween('$1', '$2')}
       ON CONFLICT (hour, merchant) DO UPDATE SET decrypted = counts.decrypted + excluded.decrypted,
         refused = counts.refused + excluded.refused, replays = counts.replays + excluded.replays`,
    [span.after, span.upTo],
  );
}
