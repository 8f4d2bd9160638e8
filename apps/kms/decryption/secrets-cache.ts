import { timingSafeEqual } from 'node:crypto';
import { Injectable, type OnModuleDestroy } from '@nestjs/common';
import { LRUCache } from 'lru-cache';
import { Trail } from '../audit/trail.js';
import type { Subject } from '../audit/withdrawals.js';
import { Custody } from '../custody/custody.js';
import { KeyStore } from '../custody/key-store.js';
import { macOf, rowRules } from '../database/authenticated-row.js';
import { InjectionRecord } from '../database/entities/injection.entity.js';
import type { KeyRecord } from '../database/entities/key.entity.js';
import { decryptSessionIds, type SessionId } from '../devices/session-ids.js';
import { minute } from '../time.js';
import type { HeldKey, KsnOwner } from './lookup-results.js';
import type { DukptSwipe } from './parsed-swipe.js';

/** What is known under one initial KSN. Keys are text: a small Buffer would keep the whole of its pool's slab alive. */
export class Secrets {
  /** The serial of the device that holds them, if one does. */
  device: string | undefined = undefined;
  /** By the BDK's ID. */
  readonly initialKeys: Partial<Record<number, string>> = {};
  /** By the injection's ID, the fields for which its MAC was found right. */
  readonly injections: Partial<Record<number, string>> = {};
  /** Of the envelope that `sessionIds` came from. It changes with the content. */
  nonce = '';
  sessionIds: SessionId[] = [];

  initialKey({ id }: KeyRecord): Buffer | undefined {
    const key = this.initialKeys[id];
    return key === undefined ? undefined : Buffer.from(key, 'latin1');
  }
}

/** Devices' initial keys and session IDs, so that a busy reader costs custody one operation in five minutes. */
@Injectable()
export class SecretsCache implements OnModuleDestroy {
  private readonly cache = new LRUCache<string, Secrets>({ max: 50_000, ttl: 5 * minute, ttlResolution: 1000 });
  private readonly sweeper = setInterval(() => this.cache.purgeStale(), minute).unref();

  constructor(
    private readonly custody: Custody,
    private readonly store: KeyStore,
    trail: Trail,
  ) {
    const forget = () => this.cache.size > 0 && this.cache.clear();
    custody.on('forget', forget);
    trail.on('cachesInvalidated', forget);
    trail.on('devicesChanged', (changed) => this.forgetDevices(changed));
  }

  onModuleDestroy(): void {
    clearInterval(this.sweeper);
  }

  get size(): number {
    return this.cache.size;
  }

  /** A device's keys do not stay in memory once it may have been withdrawn. */
  forgetDevices(changed: ReadonlySet<Subject>): void {
    const serials = new Set([...changed].map((subject) => subject.slice('device '.length)));
    const stale: string[] = [];
    this.cache.forEach(({ device }, ksn) => device !== undefined && serials.has(device) && stale.push(ksn));
    for (const ksn of stale) this.cache.delete(ksn);
  }

  of({ initialKsnHex }: Pick<DukptSwipe, 'initialKsnHex'>, owner: KsnOwner | undefined): Secrets {
    let secrets = this.cache.get(initialKsnHex);
    if (!secrets) this.cache.set(initialKsnHex, (secrets = new Secrets()));
    secrets.device ??= owner?.serial;
    return secrets;
  }

  async derive({ initialKeys }: Secrets, bdk: KeyRecord, ksn: Buffer): Promise<Buffer> {
    const key = await this.store.initialKey(bdk, ksn);
    initialKeys[bdk.id] = key.toString('latin1');
    return key;
  }

  /** Whether the service itself recorded that this key went to this device, under the merchant that it has now. */
  isAuthentic(
    { injections }: Secrets,
    { initialKsnHex }: Pick<DukptSwipe, 'initialKsnHex'>,
    { serial, merchant }: KsnOwner,
    held: HeldKey,
  ): boolean {
    const { id, key, slot } = held;
    const fields = `${merchant} ${key} ${slot} ${serial}`;
    if (injections[id] === fields) return true;
    const rule = rowRules.get(InjectionRecord);
    const row = { device: serial, merchant, slot, key, initialKsn: Buffer.from(initialKsnHex, 'hex') };
    const [expected, stored] = [rule && macOf(this.custody.keyring.rowMac, rule, row), Buffer.from(held.mac, 'hex')];
    if (expected?.length !== stored.length || !timingSafeEqual(expected, stored)) return false;
    injections[id] = fields;
    return true;
  }

  sessionIds(secrets: Secrets, { serial, sessionIds: encrypted }: KsnOwner): SessionId[] {
    if (encrypted === null) return [];
    if (secrets.nonce === '' || !encrypted.startsWith(secrets.nonce)) {
      const envelope = Buffer.from(encrypted, 'base64');
      secrets.sessionIds = decryptSessionIds(this.custody.keyring, { serial, sessionIds: envelope });
      secrets.nonce = envelope.toString('base64', 0, 15);
    }
    return secrets.sessionIds;
  }
}
