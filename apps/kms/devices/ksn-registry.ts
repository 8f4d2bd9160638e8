/**
 * Every KSN has one owner. The registry holds ranges (`ksn-ranges.ts`) and devices' own KSNs (`ksn_claims`), and these
 * checks keep two merchants' entries apart. An overlap from before the registry is left alone, and is reported.
 *
 * A change that adds a range or releases a claim must run `alone`. Claims and moves then never race with it, on any
 * replica, and need no lock of their own. Two claims of one KSN meet at the table's primary key.
 */
import type { Attention, KeyGrant } from '#api';
import { toHex } from '#dukpt';
import type { Reader, Transaction } from '../database/access.js';
import type { KeyRecord } from '../database/entities/key.entity.js';
import { KsnClaimRecord } from '../database/entities/ksn-claim.entity.js';
import { findRow, insertIfAbsent } from '../database/rows.js';
import { select } from '../database/select.js';
import { conflict } from '../problem.js';
import { highestUsedKsn } from './counters.js';
import { findInjection } from './injections.js';
import {
  allRanges,
  contains,
  covers,
  describeRange,
  isExclusive,
  isSameKey,
  meet,
  overlap,
  rangesOf,
  type KsnRange,
} from './ksn-ranges.js';

export interface Claim {
  device: string;
  merchant: string;
  initialKsn: Buffer;
  /** The BDKs whose initial keys the device is to hold. */
  bdks: KeyRecord[];
}

/** Of two devices that report one KSN, the first to get here has it until the claim is released. */
export async function claimKsn(db: Transaction, claim: Claim, production: boolean): Promise<void> {
  if (!(await requireClaimable(db, claim, production))) await recordClaim(db, claim.device, claim.initialKsn);
}

/** For a claim that `requireClaimable` has passed in this transaction. */
export async function recordClaim(db: Transaction, device: string, initialKsn: Buffer): Promise<void> {
  await Promise.all([insertIfAbsent(db, KsnClaimRecord, { initialKsn, device }), isClaimedBy(db, device, initialKsn)]);
}

/** Refuses a KSN that is another device's or another merchant's. Says whether the device has it already. */
export async function requireClaimable(db: Reader, claim: Claim, production: boolean): Promise<boolean> {
  const { device, merchant, initialKsn, bdks } = claim;
  const claimed = await isClaimedBy(db, device, initialKsn);
  for (const range of await allRanges(db)) {
    if (range.merchant === merchant || !covers(range, initialKsn)) continue;
    const injected = (await findInjection(db, range.key, initialKsn)) !== null;
    const takesItsKey = !injected && bdks.some((bdk) => isSameKey(bdk, range.key));
    if (claimed && !takesItsKey) continue;
    const reserved = isExclusive(range, production) && (range.prefix !== '' || takesItsKey);
    // Whatever the grant reserves, a KSN that has been decrypted under it is that of a reader in service.
    if (reserved || (!injected && (await highestUsedKsn(db, range.key.id, initialKsn)))) {
      throw conflict(
        'ksn_taken',
        `The KSN ${toHex(initialKsn)} of ${device} is under ${describeRange(range)}, so it cannot be ${merchant}'s. ` +
          `Set the device aside${range.numbers ? '' : ', or have custodians narrow that grant'}.`,
      );
    }
  }
  return claimed;
}

/** Throws if another device has the KSN. */
async function isClaimedBy(db: Reader, device: string, initialKsn: Buffer): Promise<boolean> {
  const owner = await findRow(db, KsnClaimRecord, { initialKsn });
  if (owner && owner.device !== device) {
    throw conflict(
      'ksn_taken',
      `${device} reports the KSN ${toHex(initialKsn)}, which belongs to ${owner.device}. ` +
        'Two readers must never share keys: set this one aside for its maker.',
    );
  }
  return owner !== null;
}

/** A device takes its KSNs to its new merchant, so none may be in a range of anyone else's. Lock the device first. */
export async function requireMovable(db: Reader, device: string, merchant: string): Promise<void> {
  const others = (await allRanges(db)).filter((range) => range.prefix !== '' && range.merchant !== merchant);
  for (const { initialKsn } of await db.findBy(KsnClaimRecord, { device })) {
    const range = others.find((other) => covers(other, initialKsn));
    if (!range) continue;
    throw conflict(
      'ksn_taken',
      `The KSN ${toHex(initialKsn)} of ${device} is under ${describeRange(range)}, so it cannot be ${merchant}'s. ` +
        (range.numbers ? 'A device with an allocated KSN cannot move.' : 'Have custodians narrow that grant first.'),
    );
  }
}

/** Refuses grants that add an overlap. Grants that stay, or become narrower, add none. */
export async function requireGrantable(db: Reader, key: KeyRecord, grants: KeyGrant[], production: boolean) {
  const exclusive = (range: KsnRange) => isExclusive(range, production);
  const [before, after] = [rangesOf(key), rangesOf(key, grants).filter(exclusive)];
  const isKept = (range: KsnRange) =>
    before.some((old) => old.merchant === range.merchant && !old.prefix === !range.prefix && contains(old, range));
  const added = after.filter((range) => !isKept(range));
  if (added.length === 0) return;

  const stays = (range: KsnRange) => range.numbers !== undefined || range.key.id !== key.id;
  const others = [...after, ...(await allRanges(db)).filter((range) => stays(range) && exclusive(range))];
  const refusal = (message: string) => conflict('ksn_taken', `${message} A KSN has one owner: give a narrower prefix.`);
  for (const range of added) {
    const rival = others.find((other) => overlap(range, other));
    if (rival) throw refusal(overlapMessage(range, describeRange(rival)));
  }
  const [claimed] = await foreignClaims(db, added, 1);
  if (claimed) throw refusal(claimed.message);
}

/** Refuses device numbers that are another merchant's, or that another range of the same BDK has. */
export async function requireAllocatable(db: Reader, range: KsnRange, production: boolean): Promise<void> {
  const refusal = (message: string) => conflict('ksn_taken', `${message} A KSN has one owner: give other numbers.`);
  const rival = (await allRanges(db)).find(
    (other) =>
      (overlap(range, other) && isExclusive(other, production)) ||
      (other.numbers && meet(range, other) && isSameKey(range.key, other.key)),
  );
  if (rival) throw refusal(overlapMessage(range, describeRange(rival)));
  const [claimed] = await foreignClaims(db, [range], 1);
  if (claimed) throw refusal(claimed.message);
}

const mostReported = 50;

/** The overlaps that the installation has, for the overview. */
export async function ksnOverlaps(db: Reader, production: boolean): Promise<Attention[]> {
  const ranges = await allRanges(db);
  const exclusive = ranges.filter((range) => isExclusive(range, production));
  return [
    ...overlappingRanges(ranges).map(({ range, message }) => ({ range, message: `${message} Narrow one of them.` })),
    ...(await foreignClaims(db, exclusive, mostReported)).map(({ range, message }) => ({
      range,
      message: `${message} Narrow the grant, or release the KSN: keyroom key release-ksn.`,
    })),
  ].map(({ range, message }) => ({ kind: 'ksn', subject: range.key.name, message }));
}

interface Overlap {
  range: KsnRange;
  message: string;
}

/** With `key`, only the pairs in which it has a part. */
export function overlappingRanges(ranges: KsnRange[], key?: KeyRecord): Overlap[] {
  const found: Overlap[] = [];
  let open: KsnRange[] = [];
  for (const range of ranges.toSorted((a, b) => Number(a.first > b.first) - Number(a.first < b.first))) {
    open = open.filter(({ last }) => last >= range.first);
    for (const other of open) {
      if (!overlap(range, other) || (key && range.key.id !== key.id && other.key.id !== key.id)) continue;
      if (found.push({ range, message: overlapMessage(range, describeRange(other)) }) === mostReported) return found;
    }
    open.push(range);
  }
  return found;
}

function overlapMessage(range: KsnRange, other: string): string {
  return `${describeRange(range).replace(/^t/, 'T')} overlaps ${other}.`;
}

const firstForeignClaims = `
  SELECT n::integer, upper(encode(initial_ksn, 'hex')) AS ksn, device, owner
  FROM unnest($1::text[], $2::text[], $3::text[], $4::text[]) WITH ORDINALITY AS r(merchant, first, last, only_key, n)
  CROSS JOIN LATERAL (
    (SELECT c.initial_ksn, c.device, d.merchant AS owner FROM ksn_claims c JOIN devices d ON d.serial = c.device
     WHERE only_key IS NULL AND c.initial_ksn BETWEEN decode(first, 'hex') AND decode(last, 'hex')
       AND length(c.initial_ksn) * 2 = length(first) AND d.merchant <> r.merchant LIMIT 1)
    UNION ALL
    (SELECT i.initial_ksn, i.device, i.merchant FROM injections i JOIN ksn_claims c USING (initial_ksn, device)
     WHERE i.key = only_key AND i.merchant <> r.merchant LIMIT 1)
  ) claim ORDER BY n LIMIT $5`;

/** For each range, one device of another merchant's that is inside it. */
async function foreignClaims(db: Reader, ranges: KsnRange[], limit: number): Promise<Overlap[]> {
  if (ranges.length === 0) return [];
  const rows = await select<{ n: number; ksn: string; device: string; owner: string }>(db, firstForeignClaims, [
    ...(['merchant', 'first', 'last'] as const).map((field) => ranges.map((range) => range[field])),
    ranges.map(({ prefix, key }) => (prefix === '' ? key.name : null)),
    limit,
  ]);
  return rows.flatMap(({ n, ksn, device, owner }) => {
    const range = ranges[n - 1];
    return range ? [{ range, message: overlapMessage(range, `the KSN ${ksn} of ${owner}'s device ${device}`) }] : [];
  });
}
