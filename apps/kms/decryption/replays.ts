import type { CardData } from '#card';
import { transactionsLeft } from '#dukpt';
import type { Reader, Transaction } from '../database/access.js';
import { prepared } from '../database/statements.js';
import { highestUsedKsn } from '../devices/counters.js';

/** One use of a KSN. The digests are short, and like the KSN, in hex. */
export interface Use {
  keyId: number;
  ksn: string;
  swipeDigest: string;
  /** Of the merchant, the Idempotency-Key and the item's position. */
  retryDigest: string;
  /** Of the trial, or empty if the caller's trials are not limited. */
  trialDigest: string;
  /** In rollover mode 1, a reader goes through its counter twice. */
  hasSecondLap: boolean;
  /** See `summarise`. */
  content: number;
  /** The verdict. */
  replay: boolean;
  /** A replay that cannot be another part of the swipe that used the KSN before. */
  conflicts: boolean;
  /** Set if a row of `used_ksns` has this trial's digest, so that it needs no other. */
  recorded?: 'now' | 'earlier';
}

interface Earlier {
  swipeDigest: string;
  /** Null once it is a day old. */
  retryDigest: string | null;
  trialDigest: string | null;
  /** Null in a row from release 0.1.0. */
  content: number | null;
}

const partBits = 4;

/**
 * Enough of a swipe to tell its other tracks from another swipe: 16 bits of the fingerprint, which are too few to
 * identify a card, and a bit for each part that it has. Zero if it has no card number.
 */
export function summarise({ tracks, emv }: CardData, fingerprint: string | null): number {
  if (fingerprint === null) return 0;
  const parts = (tracks.track1 ? 1 : 0) | (tracks.track2 ? 2 : 0) | (tracks.track3 ? 4 : 0) | (emv ? 8 : 0);
  return (parseInt(fingerprint.slice(0, 4), 16) << partBits) | parts;
}

/** For different ciphertexts under one KSN: they hold two cards, or the same parts of one card. */
const conflict = (one: number | null, other: number) =>
  !!one && !!other && (one === other || one >> partBits !== other >> partBits);

/** How near the end a reader must have been seen, for a low counter to be taken as its restart. */
const nearTheEnd = 10_000;

// Rows go in in order, so that two groups with the same KSNs queue up instead of deadlocking.
const claim = `
  WITH wanted AS (
    SELECT key_id, decode(ksn, 'hex') AS ksn, swipe, retry, trial, content, n
    FROM unnest($1::integer[], string_to_array($2, ','), string_to_array($3, ','), string_to_array($4, ','),
                string_to_array($6, ','), $7::integer[])
      WITH ORDINALITY AS u(key_id, ksn, swipe, retry, trial, content, n)
  ), claimed AS (
    INSERT INTO used_ksns (key_id, ksn, lap, swipe_digest, retry_digest, trial_digest, content)
    SELECT key_id, ksn, $5, decode(swipe, 'hex'), decode(nullif(retry, ''), 'hex'), decode(nullif(trial, ''), 'hex'),
           content
    FROM wanted ORDER BY key_id, ksn
    ON CONFLICT DO NOTHING RETURNING key_id, ksn
  )
  SELECT n::integer FROM wanted
  WHERE (SELECT count(*) FROM claimed) < cardinality($1) AND (key_id, ksn) NOT IN (SELECT key_id, ksn FROM claimed)`;

const earlierUses = `
  SELECT u.key_id || ' ' || upper(encode(u.ksn, 'hex')) AS id, encode(swipe_digest, 'hex') AS "swipeDigest",
         CASE WHEN used_at > now() - interval '1 day' THEN encode(retry_digest, 'hex') END AS "retryDigest",
         encode(trial_digest, 'hex') AS "trialDigest", content
  FROM unnest($1::integer[], string_to_array($2, ',')) AS w(key_id, ksn)
  CROSS JOIN LATERAL (SELECT * FROM used_ksns WHERE key_id = w.key_id AND ksn = decode(w.ksn, 'hex') OFFSET 0) u`;

const idOf = ({ keyId, ksn }: Use) => `${keyId} ${ksn}`;
const column = (uses: Use[], field: 'ksn' | `${'swipe' | 'retry' | 'trial'}Digest`) =>
  uses.map((use) => use[field]).join(',');
const keyIds = (uses: Use[]) => `{${uses.map(({ keyId }) => keyId).join(',')}}`;

/** Those that were taken already. */
async function claimLap(db: Transaction, uses: Use[], lap: 1 | 2): Promise<Use[]> {
  const [ksns, swipes, retries] = [column(uses, 'ksn'), column(uses, 'swipeDigest'), column(uses, 'retryDigest')];
  const contents = `{${uses.map(({ content }) => content).join(',')}}`;
  const values = [keyIds(uses), ksns, swipes, retries, lap, column(uses, 'trialDigest'), contents];
  const taken = (await prepared<{ n: number }>(db, 'claim', claim, values)).flatMap(({ n }) => uses[n - 1] ?? []);
  for (const use of uses) use.recorded = 'now';
  for (const use of taken) use.recorded = undefined;
  return taken;
}

/** Records each use and sets its verdict. Order does not matter: a KSN is a replay only if it has been seen before. */
export async function detectReplays(db: Transaction, uses: Use[]): Promise<void> {
  if (uses.length === 0) return;
  const firsts = new Map<string, Use>();
  const later: Use[] = [];
  for (const use of uses) {
    const id = idOf(use);
    if (firsts.has(id)) later.push(use);
    else firsts.set(id, use);
  }
  const repeats = [...(await claimLap(db, [...firsts.values()], 1)), ...later];
  if (repeats.length === 0) return;

  const distinct = [...new Map(repeats.map((use) => [idOf(use), use])).values()];
  const earlier = new Map<string, Earlier[]>();
  const rows = await prepared<Earlier & { id: string }>(db, 'earlier', earlierUses, [
    keyIds(distinct),
    column(distinct, 'ksn'),
  ]);
  for (const row of rows) earlier.set(row.id, [...(earlier.get(row.id) ?? []), row]);

  for (const use of repeats) {
    const laps = earlier.get(idOf(use)) ?? [];
    if (laps.some(({ trialDigest }) => trialDigest === use.trialDigest)) use.recorded = 'earlier';
    const same = laps.find(({ swipeDigest }) => swipeDigest === use.swipeDigest);
    if (same) use.replay = use.retryDigest === '' || same.retryDigest !== use.retryDigest;
    else if (laps.length === 1 && use.hasSecondLap && (await hasRestarted(db, use.keyId, use.ksn))) {
      use.replay = (await claimLap(db, [use], 2)).length > 0;
      laps.push(use);
    } else {
      use.replay = true;
      use.conflicts = laps.every(({ content }) => conflict(content, use.content));
    }
  }
}

/** Whether a reader in rollover mode 1 may be on its second lap. */
export async function hasRestarted(db: Reader, keyId: number, ksn: string): Promise<boolean> {
  const highest = await highestUsedKsn(db, keyId, Buffer.from(ksn, 'hex'));
  return highest !== undefined && transactionsLeft(highest) < nearTheEnd;
}
