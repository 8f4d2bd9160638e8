import { Injectable } from '@nestjs/common';
import { LessThan } from 'typeorm';
import type { Approval, Key, KeyGrant, KeyState, KeyType } from '#api';
import type { Change } from '../audit/trail.js';
import { Custody } from '../custody/custody.js';
import { KeyStore, type KeyHandle } from '../custody/key-store.js';
import type { Reader } from '../database/access.js';
import { KeyRecord } from '../database/entities/key.entity.js';
import { findRow, saveRow } from '../database/rows.js';
import { conflict, invalid, nameTaken, notFound } from '../problem.js';
import { day, fromNow, iso, isPast } from '../time.js';

const warningDays = 30;

export type KeyChange = Key & { approval: Approval };

export interface Provenance {
  origin: Key['origin'];
  createdBy: string;
  cryptoperiodDays?: number;
}

/** In a transaction the row is held, so that its state cannot change before the commit. */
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

/** A key that is waiting to be destroyed serves nothing new. */
export function requireKept(key: KeyRecord): KeyRecord {
  if (!key.destruction) return key;
  throw conflict(
    'key_destruction_scheduled',
    `The key "${key.name}" is to be destroyed on ${key.destruction.at.slice(0, 10)}, and serves nothing new. ` +
      'To keep it: keyroom key cancel-destruction.',
  );
}

/** An altered row reads as suspended even if its key has been destroyed. */
export function requireMaterial(key: KeyRecord): KeyRecord {
  if (!key.material) throw conflict('key_destroyed', `The key "${key.name}" has been destroyed.`);
  return key;
}

const terms = ({ merchant, ksnPrefix, variants, opaquePinTags = false }: KeyGrant) =>
  [merchant, ksnPrefix, variants, opaquePinTags] as const;

export const sameGrants = (a: KeyGrant[], b: KeyGrant[]) =>
  JSON.stringify(a.map(terms)) === JSON.stringify(b.map(terms));

/** A key that may protect something new: active, inside its cryptoperiod, and not a factory's. */
export function requireActive(key: KeyRecord, ...types: KeyType[]): KeyRecord {
  requireKept(requireKey(key, types.length > 0 ? types : undefined, ['active']));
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
    warnings: [...stateWarnings(key), ...keyWarnings(key)],
  };
}

/** The key as it stands after a request, which a test installation has granted already. */
export async function withApproval(db: Reader, name: string, approval: Approval): Promise<KeyChange> {
  return { ...keyView(await findKey(db, name)), approval };
}

/** The one way by which a key comes to be on record. */
@Injectable()
export class Keys {
  constructor(
    private readonly custody: Custody,
    private readonly store: KeyStore,
  ) {}

  /** Stores what `make` gives as a pending key. Nothing stays in the token unless the change commits. */
  async add(change: Change, name: string, provenance: Provenance, make: () => Promise<KeyHandle>): Promise<KeyRecord> {
    const { db } = change;
    // One at a time, so that two imports of the same key cannot both find that it is new.
    await db.query(`SELECT pg_advisory_xact_lock(hashtext('keys'))`);
    if (await db.existsBy(KeyRecord, { name })) throw nameTaken('key', name);

    const handle = await make();
    const twin = this.custody.production && (await db.findOneBy(KeyRecord, { fingerprint: handle.fingerprint }));
    if (twin) {
      await this.store.erase(handle);
      throw conflict('duplicate_key', `This is the same key as "${twin.name}". A key has one name and one purpose.`);
    }
    change.onRollback.push(() => this.store.erase(handle));
    const { origin, createdBy, cryptoperiodDays } = provenance;
    const expiresAt = cryptoperiodDays ? fromNow(cryptoperiodDays * day) : null;
    await db.insert(KeyRecord, {
      ...handle,
      state: 'pending',
      origin,
      createdBy,
      expiresAt,
      grants: [],
      approvedBy: [],
    });
    return findKey(db, name);
  }

  async activate(change: Change, key: KeyRecord, approvedBy: string[]): Promise<void> {
    const { type, bits, origin, exportable, createdBy } = requireKey(key, undefined, ['pending']);
    await saveRow(change.db, key, { state: 'active', approvedBy });
    change.record({ kind: 'key.created', key, detail: { type, bits, origin, exportable, createdBy, approvedBy } });
    change.invalidateCaches();
  }
}
