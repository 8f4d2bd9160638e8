import { LessThan } from 'typeorm';
import type { Approval, Key, KeyGrant, KeyState, KeyType } from '#api';
import type { Reader } from '../database/access.js';
import { KeyRecord } from '../database/entities/key.entity.js';
import { findRow } from '../database/rows.js';
import { conflict, invalid, notFound } from '../problem.js';
import { day, fromNow, iso, isPast } from '../time.js';

const warningDays = 30;

export type KeyChange = Key & { approval: Approval };

/** In a transaction the row is locked, so that its state cannot change before the commit. */
export async function findKey(db: Reader, name: string, mode: 'use' | 'change' = 'use'): Promise<KeyRecord> {
  const key = await findRow(db, KeyRecord, { name }, mode === 'use' ? 'FOR SHARE' : 'FOR UPDATE');
  if (!key) throw notFound('key', name);
  return key;
}

export function requireKey(key: KeyRecord, types: KeyType[] | undefined, states: KeyState[]): KeyRecord {
  if (types && !types.includes(key.type)) {
    throw invalid('wrong_key_type', `"${key.name}" is a ${key.type} key, and this needs ${types.join(' or ')}.`);
  }
  if (!states.includes(key.state)) {
    const state = key.state === 'pending' ? 'waiting for approval' : key.state;
    throw conflict(`key_${key.state.replace('-', '_')}`, `The key "${key.name}" is ${state}, and cannot serve here.`);
  }
  return key;
}

/** Refuses a key that is scheduled for destruction. */
export function requireNotScheduledForDestruction(key: KeyRecord): KeyRecord {
  if (!key.destruction) return key;
  throw conflict(
    'key_destruction_scheduled',
    `The key "${key.name}" is to be destroyed on ${key.destruction.at.slice(0, 10)}, and serves nothing new. ` +
      'To keep it: keyroom key cancel-destruction.',
  );
}

/** A key that is in a state to be exported, or to give out an initial key. */
export async function findLeavingKey(db: Reader, name: string): Promise<KeyRecord> {
  return requireNotScheduledForDestruction(requireKey(await findKey(db, name), undefined, ['active', 'decrypt-only']));
}

/** An altered row reads as suspended even if its key has been destroyed. */
export function requireMaterial(key: KeyRecord): KeyRecord {
  if (!key.material) throw conflict('key_destroyed', `The key "${key.name}" has been destroyed.`);
  return key;
}

const terms = ({ merchant, ksnPrefix, variants, opaquePinTags = false, macs = [], requireMac = false }: KeyGrant) =>
  [merchant, ksnPrefix, variants, opaquePinTags, macs, requireMac] as const;

export const sameGrants = (a: KeyGrant[], b: KeyGrant[]) =>
  JSON.stringify(a.map(terms)) === JSON.stringify(b.map(terms));

/** A key that may protect something new: active, inside its cryptoperiod, and not accept-only. */
export function requireActive(key: KeyRecord, ...types: KeyType[]): KeyRecord {
  requireNotScheduledForDestruction(requireKey(key, types.length > 0 ? types : undefined, ['active']));
  if (isPast(key.expiresAt)) {
    throw conflict(
      'key_expired',
      `The cryptoperiod of "${key.name}" has ended. It still decrypts; use a new key here.`,
    );
  }
  if (key.acceptOnly) {
    throw invalid('key_accept_only', `"${key.name}" was imported in clear, so it may only be under acceptHostKeys.`);
  }
  return key;
}

export function keyWarnings({ name, state, expiresAt }: KeyRecord): string[] {
  if (state !== 'active' || !expiresAt || expiresAt > fromNow(warningDays * day)) return [];
  const when = `${isPast(expiresAt) ? 'ended' : 'ends'} on ${expiresAt.toISOString().slice(0, 10)}`;
  return [`The cryptoperiod of ${name} ${when}. After it, the key only decrypts.`];
}

export function stateWarnings({ name, state, suspendedFrom, destruction }: KeyRecord): string[] {
  const why = suspendedFrom ? 'is suspended' : 'has a record that was altered in the database';
  return [
    state === 'suspended' && `The key ${name} ${why}. It serves nothing until two custodians resume it.`,
    destruction &&
      `The key ${name} is to be destroyed on ${destruction.at.slice(0, 10)}. A custodian can call that off.`,
  ].filter((warning) => typeof warning === 'string');
}

export function expiringKeys(db: Reader): Promise<KeyRecord[]> {
  return db.findBy(KeyRecord, { state: 'active', expiresAt: LessThan(fromNow(warningDays * day)) });
}

export function keyView(key: KeyRecord): Key {
  const { name, type, kcv, bits, state, origin, exportable, acceptOnly, grants, createdBy, approvedBy } = key;
  return {
    name,
    type,
    kcv,
    bits,
    state,
    origin,
    exportable,
    acceptOnly,
    grants,
    createdBy,
    approvedBy,
    createdAt: key.createdAt.toISOString(),
    expiresAt: iso(key.expiresAt),
    assignedTo: key.assignedTo ?? [],
    destroyAt: key.destruction?.at ?? null,
    header: key.header,
    warnings: [...stateWarnings(key), ...keyWarnings(key)],
  };
}

/** The key as it stands after a request, which in a test installation is already approved. */
export async function withApproval(db: Reader, name: string, approval: Approval): Promise<KeyChange> {
  return { ...keyView(await findKey(db, name)), approval };
}
