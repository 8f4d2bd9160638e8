import type { CaKeySet } from '#api';
import { isTestCaKey, type CaKey } from '#card';
import type { Reader } from '../database/access.js';
import { requireUnaltered } from '../database/authenticated-row.js';
import { CaKeySetRecord } from '../database/entities/ca-key-set.entity.js';
import { given } from '../database/paging.js';
import { invalid, notFound } from '../problem.js';
import { day, fromNow } from '../time.js';

const warningDays = 90;

const dateIn = (days: number) =>
  fromNow(days * day)
    .toISOString()
    .slice(0, 10);
const label = ({ rid, index }: CaKey) => `${rid} ${index}`;
const hasExpired = ({ expiry }: CaKey) => expiry !== null && expiry < dateIn(0);

/** The newest active version, or a given one. */
export async function findCaKeySet(db: Reader, name: string, version?: number): Promise<CaKeySetRecord> {
  const where = { name, state: 'active' as const, ...given({ version }) };
  const set = await db.findOne(CaKeySetRecord, { where, order: { version: 'DESC' } });
  if (!set) throw notFound('CA key set', name);
  return requireUnaltered(set);
}

export function expiryWarnings(keys: CaKey[]): string[] {
  return keys
    .filter(({ expiry }) => expiry !== null && expiry < dateIn(warningDays))
    .map((key) => `The CA key ${label(key)} ${hasExpired(key) ? 'expired' : 'expires'} on ${key.expiry}.`);
}

export function caKeyWarnings(keys: CaKey[], capacity: number): string[] {
  const tests = keys.filter(isTestCaKey).map(label);
  const excess = keys.length > capacity;
  return [
    ...expiryWarnings(keys),
    ...(tests.length > 0 ? [`These are published test keys: ${tests.join(', ')}.`] : []),
    ...(excess ? [`A reader holds ${capacity} CA keys, so no profile can use these ${keys.length}.`] : []),
  ];
}

/** A test installation only warns of these. */
export function requireFitForProduction(keys: CaKey[]): void {
  const refuse = (code: string, found: CaKey[], why: string) => {
    if (found.length > 0)
      throw invalid(code, `Production refuses ${why}: ${found.map(label).join(', ')}. Remove them.`);
  };
  refuse('test_ca_key', keys.filter(isTestCaKey), 'published test CA keys');
  refuse('expired_ca_key', keys.filter(hasExpired), 'expired CA keys');
}

export function caKeySetView(record: CaKeySetRecord, capacity: number): CaKeySet {
  const { name, version, state, keys, createdBy, createdAt } = record;
  return {
    name,
    version,
    state,
    keys,
    warnings: caKeyWarnings(keys, capacity),
    createdBy,
    createdAt: createdAt.toISOString(),
  };
}
