import type { Period } from '../../database/entities/report.entity.js';
import { hour } from '../../time.js';
import { column, fact, type Content } from '../document.js';
import type { Snapshot } from '../snapshot.js';

const sums = ['decrypted', 'refused', 'replays'].map((name) => `coalesce(sum(${name}), 0)::float8 AS ${name}`).join();
const within = `hour >= coalesce($2::timestamptz, '-infinity') AND hour < coalesce($3::timestamptz, 'infinity')`;
const figures = [
  column('decrypted', 'Decrypted', 1, 'amount'),
  column('refused', 'Refused', 1, 'amount'),
  column('replays', 'Replays', 1, 'amount'),
];

const wholeHour = (time: string | undefined, round: (hours: number) => number) =>
  time === undefined ? null : new Date(round(new Date(time).getTime() / hour) * hour);

/** For one merchant, or with no name for all. */
export async function decryptionUse(snapshot: Snapshot, merchant: string, period: Period): Promise<Content> {
  const from = wholeHour(period.from, Math.floor);
  const to = wholeHour(period.to, Math.ceil);
  const values = [merchant, from, to];
  const counts = `decryption_counts WHERE $1 IN ('', merchant) AND ${within}`;
  const totals = await snapshot.one<Record<'decrypted' | 'refused' | 'replays' | 'upTo', number>>(
    `SELECT ${sums}, (SELECT seq::float8 FROM decryptions_counted) AS "upTo" FROM ${counts}`,
    values,
  );
  return {
    title: 'Decryption use',
    facts: [
      fact('from', 'From', from),
      fact('to', 'Until', to),
      fact('countedTo', 'Counted up to event', totals.upTo),
      fact('decrypted', 'Decrypted', totals.decrypted),
      fact('refused', 'Refused', totals.refused),
      fact('replays', 'Replays', totals.replays),
    ],
    tables: [
      {
        name: 'merchants',
        title: 'By merchant',
        empty: 'There are no merchants.',
        columns: [column('merchant', 'Merchant', 4), ...figures],
        ...(await snapshot.rows(
          `SELECT name AS merchant, ${sums} FROM merchants LEFT JOIN decryption_counts ON merchant = name AND ${within}
           WHERE $1 IN ('', name) GROUP BY name ORDER BY name`,
          values,
        )),
      },
      {
        name: 'days',
        title: 'By day',
        empty: 'Nothing was decrypted or refused in this period.',
        columns: [column('day', 'Day', 1), column('merchant', 'Merchant', 3), ...figures],
        ...(await snapshot.rows(
          `SELECT to_char(hour AT TIME ZONE 'UTC', 'YYYY-MM-DD') AS day, merchant, ${sums} FROM ${counts}
           GROUP BY 1, 2 ORDER BY 1, 2`,
          values,
        )),
      },
    ],
    notes: [
      'Use is counted from the trail by the hour, in UTC, so the period is widened to whole hours. With no start or ' +
        'end, it is all that is on record.',
      'Decrypted includes cards that were re-encrypted for a processor. A replay is a KSN that was seen before; it is ' +
        "also counted as decrypted or refused, as the merchant's policy decided.",
    ],
  };
}
