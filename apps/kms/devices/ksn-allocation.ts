/**
 * Takes device numbers from ranges. A range's `next` moves in the transaction that records the key, so a number is spent
 * before its key leaves, and stays spent whatever becomes of the device.
 *
 * A database that has been put back in time has forgotten the numbers that it gave since. So a range serves only in the
 * database in which custodians last vouched for it, and is on hold in any other.
 */
import type { Attention, KsnRange } from '#api';
import type { Change } from '../audit/change.js';
import type { Reader } from '../database/access.js';
import { KeyRecord } from '../database/entities/key.entity.js';
import { KsnRangeRecord } from '../database/entities/ksn-range.entity.js';
import { saveRow } from '../database/rows.js';
import { select } from '../database/select.js';
import { lockName } from '../database/statements.js';
import { conflict } from '../problem.js';
import { isInRange, ksnOf, rangeName } from './ksn-numbers.js';

export interface Wanted {
  bdk: KeyRecord;
  merchant: string;
  count: number;
  /** Only ranges whose KSNs start like this. */
  start?: string;
}

const lookAhead = 100;

/**
 * Names this database. A dump loaded into another cluster, database or table changes one of the first three parts.
 * Recovery to a point in time, or a failover that may have lost commits, changes PostgreSQL's timeline.
 */
export async function currentLineage(db: Reader): Promise<string> {
  const [row] = await select<{ lineage: string }>(
    db,
    `SELECT concat_ws('/', (pg_control_system()).system_identifier,
       (SELECT oid FROM pg_database WHERE datname = current_database()), 'ksn_ranges'::regclass::oid,
       left(pg_walfile_name(pg_current_wal_lsn()), 8)) AS lineage`,
  );
  if (!row) throw new Error('PostgreSQL did not identify itself.');
  return row.lineage;
}

const leftIn = ({ next, last }: KsnRangeRecord) => Number(last) - Number(next) + 1;

export function stateOf(range: KsnRangeRecord, lineage: string): KsnRange['state'] {
  if (leftIn(range) <= 0) return 'spent';
  return range.lineage === lineage ? 'open' : 'held';
}

/** In its last tenth. */
const isLow = (range: KsnRangeRecord) => leftIn(range) <= (Number(range.last) - Number(range.first) + 1) / 10;

export function rangeWarnings(range: KsnRangeRecord, lineage: string): string[] {
  const name = `The ${rangeName(range)},`;
  if (range.altered) return [`${name} was altered in the database, and gives no numbers.`];
  if (stateOf(range, lineage) === 'held') {
    const why = range.lineage === null ? '' : ' The database has been restored or replaced.';
    return [
      `${name} is on hold.${why} Find the highest number that it ever gave, and have custodians resume above that: ` +
        `keyroom key range resume ${range.id} --next N.`,
    ];
  }
  return isLow(range) ? [`${name} has ${leftIn(range)} left. Add another: keyroom key range add.`] : [];
}

/** Ranges that are on hold, and those that run low with no other to take over. */
async function supplyWarnings(db: Reader, ranges: KsnRangeRecord[]): Promise<Attention[]> {
  if (ranges.length === 0) return [];
  const lineage = await currentLineage(db);
  const plentiful = ranges.filter((range) => stateOf(range, lineage) === 'open' && !isLow(range));
  const isCovered = ({ key, merchant }: KsnRangeRecord) =>
    plentiful.some((other) => other.key === key && other.merchant === merchant);
  return ranges
    .filter((range) => stateOf(range, lineage) === 'held' || !isCovered(range))
    .flatMap((range) => rangeWarnings(range, lineage).map((message) => ({ kind: 'ksn', subject: range.key, message })));
}

/** For the overview. A BDK that keys nothing new needs no numbers. */
export async function rangesNeedingAttention(db: Reader): Promise<Attention[]> {
  const active = new Set((await db.findBy(KeyRecord, { state: 'active' })).map(({ name }) => name));
  const ranges = await db.find(KsnRangeRecord, { order: { seq: 'ASC' } });
  return supplyWarnings(
    db,
    ranges.filter(({ key }) => active.has(key)),
  );
}

export const rangesFor = (db: Reader, key: string, merchant: string) =>
  db.find(KsnRangeRecord, { where: { key, merchant }, order: { seq: 'ASC' } });

export async function warningsFor(db: Reader, key: string, merchant: string): Promise<string[]> {
  return (await supplyWarnings(db, await rangesFor(db, key, merchant))).map(({ message }) => message);
}

/** A merchant's ranges under two BDKs may hold the same numbers, so one lock covers them all. */
export async function lockRanges({ db }: Change, merchant: string): Promise<void> {
  await lockName(db, `ranges ${merchant}`);
}

/** Gives the ranges to take from, oldest first, or says why there are too few numbers. */
export async function requireNumbers(db: Reader, { bdk, merchant, count, start = '' }: Wanted) {
  const ranges = (await rangesFor(db, bdk.name, merchant)).filter(({ prefix }) => prefix.startsWith(start));
  const lineage = await currentLineage(db);
  const open = ranges.filter((range) => stateOf(range, lineage) === 'open');
  const left = open.reduce((sum, range) => sum + leftIn(range), 0);
  if (left >= count) return open;

  const held = ranges.find((range) => stateOf(range, lineage) === 'held');
  if (held) throw conflict('range_held', rangeWarnings(held, lineage).join(' '));
  const advice = 'Custodians add one with: keyroom key range add.';
  if (ranges.length === 0) {
    const kind = start && ` whose KSNs start with ${start}`;
    throw conflict('no_range', `${merchant} has no range of device numbers under ${bdk.name}${kind}. ${advice}`);
  }
  throw exhausted({ bdk, merchant, count }, left);
}

const exhausted = ({ bdk, merchant, count }: Wanted, left: number) =>
  conflict(
    'range_exhausted',
    `The ranges of ${merchant} under ${bdk.name} have too few device numbers: ${left} left, and ${count} needed. ` +
      'Custodians add a range with: keyroom key range add.',
  );

// A device may have brought such a KSN with it, or have been keyed elsewhere and had its swipes decrypted under a grant.
// OFFSET 0 keeps each test an index look-up, however small the tables were when they were last analysed.
const inUse = `
  SELECT ksn FROM unnest($1::text[], $2::text[]) AS wanted(ksn, following)
  WHERE EXISTS (SELECT FROM ksn_claims WHERE initial_ksn = decode(wanted.ksn, 'hex') OFFSET 0)
     OR EXISTS (SELECT FROM injections WHERE initial_ksn = decode(wanted.ksn, 'hex') OFFSET 0)
     OR EXISTS (SELECT FROM used_ksns u WHERE key_id = $3
                AND u.ksn BETWEEN decode(wanted.ksn, 'hex') AND decode(following, 'hex') OFFSET 0)`;

/** The last KSN that an initial one leads to. */
const lastOf = (ksn: string) =>
  ksn.length === 24
    ? ksn.slice(0, 16).padEnd(24, 'F')
    : (ksn.slice(0, 14) + (parseInt(ksn.charAt(14), 16) | 1).toString(16)).padEnd(20, 'F');

/** Spends numbers, and gives their initial KSNs in hex. The caller claims them before it commits. */
export async function allocateKsns(change: Change, wanted: Wanted): Promise<string[]> {
  const { db } = change;
  const { bdk, merchant, count } = wanted;
  await lockRanges(change, merchant);
  const ksns = new Set<string>();
  const moves: [KsnRangeRecord, number][] = [];
  for (const range of await requireNumbers(db, wanted)) {
    const last = Number(range.last);
    let next = Number(range.next);
    while (ksns.size < count && next <= last) {
      const length = Math.min(last - next + 1, Math.max(count - ksns.size, lookAhead));
      const candidates = Array.from({ length }, (_, at) => ksnOf(range.prefix, next + at));
      const rows = await select<{ ksn: string }>(db, inUse, [candidates, candidates.map(lastOf), bdk.id]);
      const taken = new Set(rows.map(({ ksn }) => ksn));
      for (const ksn of candidates) {
        if (ksns.size === count) break;
        if (!taken.has(ksn)) ksns.add(ksn);
        next++;
      }
    }
    if (next > Number(range.next)) moves.push([range, next]);
  }
  if (ksns.size < count) throw exhausted(wanted, ksns.size);

  for (const [range, next] of moves) {
    const wasLow = isLow(range);
    await saveRow(db, range, { next: String(next) });
    if (wasLow || !isLow(range)) continue;
    change.record({ kind: 'ksn-range.running-low', key: bdk, merchant, detail: { id: range.id, left: leftIn(range) } });
  }
  return [...ksns];
}

/**
 * For a KSN that a person chooses. A range's numbers are Keyroom's to give: it may have given this one in a past that a
 * restore has erased.
 */
export async function requireOutsideRanges(db: Reader, ksn: Buffer): Promise<void> {
  const range = (await db.find(KsnRangeRecord)).find((one) => isInRange(one, ksn));
  if (!range) return;
  throw conflict(
    'ksn_taken',
    `The KSN is in the ${rangeName(range)}. Choose another, or let Keyroom choose: keyroom key export-initial --manifest.`,
  );
}
