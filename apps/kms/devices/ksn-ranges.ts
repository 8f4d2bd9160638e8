/**
 * The entries of the KSN registry that are ranges: grants of BDKs, and the device numbers that Keyroom allocates.
 * Another kind of range joins the registry by being returned from `allRanges`.
 */
import type { KeyGrant } from '#api';
import { initialKsn, toHex } from '#dukpt';
import type { Reader } from '../database/access.js';
import { KeyRecord } from '../database/entities/key.entity.js';
import { KsnRangeRecord } from '../database/entities/ksn-range.entity.js';
import { columnsOf, loaded } from '../database/rows.js';
import { preparedRead } from '../database/statements.js';
import { ksnOf, rangeName, type Numbers } from './ksn-numbers.js';

export interface KsnRange {
  merchant: string;
  key: KeyRecord;
  /** Empty for a grant of any KSN. */
  prefix: string;
  /** Initial KSNs in hex, both included. */
  first: string;
  last: string;
  /** Set for device numbers that Keyroom allocates, and absent for a grant. */
  numbers?: Numbers;
}

export function allocatedRange(key: KeyRecord, numbers: Numbers): KsnRange {
  const { merchant, prefix, first, last } = numbers;
  return { merchant, key, prefix, first: ksnOf(prefix, first), last: ksnOf(prefix, last), numbers };
}

/** A prefix that reaches into the counter covers the whole of its initial key. Other keys than BDKs have no ranges. */
export function rangesOf(key: KeyRecord, grants: KeyGrant[] = key.grants): KsnRange[] {
  if (key.type !== 'bdk-tdes' && key.type !== 'bdk-aes') return [];
  const digits = key.type === 'bdk-aes' ? 24 : 20;
  const bound = (prefix: string, fill: string) => toHex(initialKsn(Buffer.from(prefix.padEnd(digits, fill), 'hex')));
  return grants
    .filter(({ ksnPrefix }) => ksnPrefix.length <= digits)
    .map(({ merchant, ksnPrefix: prefix }) => ({
      merchant,
      key,
      prefix,
      first: bound(prefix, '0'),
      last: bound(prefix, 'F'),
    }));
}

/** A suspended key keeps its ranges, as it may be resumed. A compromised key never serves again, so it has none. */
export async function allRanges(db: Reader): Promise<KsnRange[]> {
  // Prepared, because every run asks several times.
  const withRanges = `SELECT ${columnsOf(db, KeyRecord)} FROM keys
    WHERE grants <> '[]' OR name IN (SELECT key FROM ksn_ranges) ORDER BY id`;
  const [keyRows, rangeRows] = await Promise.all([
    preparedRead<object>(db, 'keys with ranges', withRanges),
    preparedRead<object>(db, 'ranges', `SELECT ${columnsOf(db, KsnRangeRecord)} FROM ksn_ranges ORDER BY seq`),
  ]);
  const allocated = rangeRows.map((row) => loaded(db, KsnRangeRecord, row));
  return keyRows
    .map((row) => loaded(db, KeyRecord, row))
    .filter(({ state }) => state !== 'compromised')
    .flatMap((key) => [
      ...rangesOf(key),
      ...allocated.filter((numbers) => numbers.key === key.name).map((numbers) => allocatedRange(key, numbers)),
    ]);
}

type Span = Pick<KsnRange, 'first' | 'last'>;

export const contains = (outer: Span, inner: Span) =>
  outer.first.length === inner.first.length && outer.first <= inner.first && inner.last <= outer.last;

export const meet = (a: Span, b: Span) => a.first.length === b.first.length && a.first <= b.last && b.first <= a.last;

export const covers = (range: Span, ksn: Buffer) => contains(range, { first: toHex(ksn), last: toHex(ksn) });

/** A test installation can hold one BDK under two names. */
export const isSameKey = (a: KeyRecord, b: KeyRecord) => a.fingerprint.equals(b.fingerprint);

/**
 * A KSN does not name its BDK, so a prefix is its merchant's under every key. A grant of any KSN names no range: it
 * takes all that its own BDK derives, and leaves other BDKs alone.
 */
export function overlap(a: KsnRange, b: KsnRange): boolean {
  return meet(a, b) && a.merchant !== b.merchant && ((a.prefix !== '' && b.prefix !== '') || isSameKey(a.key, b.key));
}

/** In a test installation a grant of any KSN keeps nobody out, so that one test key can serve several merchants. */
export const isExclusive = ({ prefix }: KsnRange, production: boolean) => production || prefix !== '';

export const describeRange = ({ key, merchant, prefix, numbers }: KsnRange) =>
  numbers
    ? `the ${rangeName(numbers)}`
    : `the grant of ${key.name} to ${merchant} for ${prefix ? `KSNs that start with ${prefix}` : 'any KSN'}`;
