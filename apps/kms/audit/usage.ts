import type { Transaction } from '../database/access.js';

/**
 * The rows of `decryption_counts` for the events after one `seq` and up to another, which both end a commit. Both are
 * SQL. An archive's counts all stand at its last event.
 */
export function countsBetween(after: string, upTo: string): string {
  const within = `seq > ${after} AND seq <= ${upTo}`;
  const live = `${within} AND seq > (SELECT archived FROM audit_head)`;
  return `
  SELECT date_trunc('hour', time, 'UTC') AS hour, merchant,
         sum(decrypted)::bigint AS decrypted, sum(refused)::bigint AS refused, sum(replays)::bigint AS replays
  FROM (
    SELECT time, merchant, (outcome = 'ok')::integer AS decrypted, (outcome <> 'ok')::integer AS refused,
           (detail LIKE '%"replay":true%' OR detail LIKE '%"code":"replay"%')::integer AS replays
    FROM audit_events WHERE ${live} AND kind LIKE 'card.%' AND merchant IS NOT NULL
    UNION ALL
    SELECT time, count ->> 0, (count ->> 1)::integer, (count ->> 2)::integer, (count ->> 3)::integer
    FROM audit_groups, jsonb_array_elements(counts::jsonb) count WHERE ${live}
    UNION ALL
    SELECT hour, merchant, decrypted, refused, replays FROM archived_counts WHERE ${within}
  ) counts GROUP BY 1, 2`;
}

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
