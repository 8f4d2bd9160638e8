import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import type { Key, Page, Paging } from '#api';
import type { Change } from '../audit/change.js';
import { Custody } from '../custody/custody.js';
import { KeyStore, type KeyHandle } from '../custody/key-store.js';
import type { ReadRepository } from '../database/access.js';
import { KeyRecord } from '../database/entities/key.entity.js';
import { paginate } from '../database/paging.js';
import { saveRow } from '../database/rows.js';
import { conflict, nameTaken } from '../problem.js';
import { day, fromNow } from '../time.js';
import { findKey, keyView, requireKey } from './keys.js';

export interface Provenance {
  origin: Key['origin'];
  createdBy: string;
  cryptoperiodDays?: number;
}

/** Lists keys and stores new ones. Every key is added through `add`. */
@Injectable()
export class KeysService {
  constructor(
    @InjectRepository(KeyRecord) private readonly keys: ReadRepository<KeyRecord>,
    private readonly custody: Custody,
    private readonly store: KeyStore,
  ) {}

  list(paging: Paging): Promise<Page<Key>> {
    return paginate(this.keys.createQueryBuilder('k'), 'name', paging, keyView);
  }

  async get(name: string): Promise<Key> {
    return keyView(await findKey(this.keys.manager, name));
  }

  /** Stores what `make` gives as a pending key. Nothing stays in the token unless the change commits. */
  async add(change: Change, name: string, provenance: Provenance, make: () => Promise<KeyHandle>): Promise<KeyRecord> {
    const { db } = change;
    // One at a time, so that two imports of the same key cannot both find that it is new.
    await db.query(`SELECT pg_advisory_xact_lock(hashtext('keys'))`);
    if (await db.existsBy(KeyRecord, { name })) throw nameTaken('key', name);

    const handle = await make();
    const duplicate = this.custody.production && (await db.findOneBy(KeyRecord, { fingerprint: handle.fingerprint }));
    if (duplicate) {
      await this.store.erase(handle);
      throw conflict(
        'duplicate_key',
        `This is the same key as "${duplicate.name}". A key has one name and one purpose.`,
      );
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
    change.invalidateCaches(`key ${key.name}`);
  }
}
