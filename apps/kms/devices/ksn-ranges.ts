/**
 * The entries of the KSN registry that are ranges. Today only grants of BDKs are. Another kind of range joins the
 * registry by being returned from `allRanges`.
 */
import type { KeyGrant } from '#api';
import { initialKsn, toHex } from '#dukpt';
import type { Reader } from '../database/access.js';
import { KeyRecord } from '../database/entities/key.entity.js';
import { columnsOf, loaded } from '../database/rows.js';
import { preparedRead } from '../database/statements.js';

export interface KsnRange {
  merchant: string;
  key: KeyRecord;
  /** Empty for a grant of any KSN. */
  prefix: string;
  /** Initial KSNs in hex, both included. */
  first: string;
  last: string;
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
  const granted = `SELECT ${columnsOf(db, KeyRecord)} FROM keys WHERE grants <> '[]' ORDER BY id`;
  const keys = (await preparedRead<object>(db, 'granted keys', granted)).map((row) => loaded(db, KeyRecord, row));
  return keys.filter(({ state }) => state !== 'compromised').flatMap((key) => rangesOf(key));
}

type Span = Pick<KsnRange, 'first' | 'last'>;

export const contains = (outer: Span, inner: Span) =>
  outer.first.length === inner.first.length && outer.first <= inner.first && inner.last <= outer.last;

export const covers = (range: Span, ksn: Buffer) => contains(range, { first: toHex(ksn), last: toHex(ksn) });

/** A test installation can hold one BDK under two names. */
export const isSameKey = (a: KeyRecord, b: KeyRecord) => a.fingerprint.equals(b.fingerprint);

/**
 * A KSN does not name its BDK, so a prefix is its merchant's under every key. A grant of any KSN names no range: it
 * takes all that its own BDK derives, and leaves other BDKs alone.
 */
export function overlap(a: KsnRange, b: KsnRange): boolean {
  const meet = a.first.length === b.first.length && a.first <= b.last && b.first <= a.last;
  return meet && a.merchant !== b.merchant && ((a.prefix !== '' && b.prefix !== '') || isSameKey(a.key, b.key));
}

/** In a test installation a grant of any KSN keeps nobody out, so that one test key can serve several merchants. */
export const isExclusive = ({ prefix }: KsnRange, production: boolean) => production || prefix !== '';

export const describeRange = ({ key, merchant, prefix }: KsnRange) =>
  `the grant of ${key.name} to ${merchant} for ${prefix ? `KSNs that start with ${prefix}` : 'any KSN'}`;
