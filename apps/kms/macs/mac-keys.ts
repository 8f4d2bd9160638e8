import { Injectable } from '@nestjs/common';
import { deriveAesTransactionKey, deriveTransactionKey } from '#dukpt';
import { Custody } from '../custody/custody.js';
import type { KeyRecord } from '../database/entities/key.entity.js';
import { findCandidates, grantsFor } from '../decryption/candidates.js';
import { DeviceLookup } from '../decryption/device-lookup.js';
import { ksnFields } from '../decryption/parsed-swipe.js';
import { SecretsCache } from '../decryption/secrets-cache.js';
import type { Caller } from '../http/caller.js';
import { conflict, forbidden } from '../problem.js';

export type MacUse = 'verify' | 'generate';

export interface FoundKeys {
  /** What was found holds for as long as the trail's epoch is this. */
  epoch: number;
  /** Set if the KSN is that of one of the merchant's devices. */
  device: string | undefined;
  /** Empty for another merchant's device. */
  keys: { bdk: KeyRecord; transactionKey: Buffer }[];
}

/** Finds a KSN's keys by the rules of decryption, and keeps those whose grant allows this use. */
@Injectable()
export class MacKeys {
  constructor(
    private readonly devices: DeviceLookup,
    private readonly secrets: SecretsCache,
    private readonly custody: Custody,
  ) {}

  async find(caller: Caller, use: MacUse, ksn: Buffer, name: string | undefined): Promise<FoundKeys> {
    const request = { ...ksnFields(ksn), format: 'raw', key: name, isMacRequest: true } as const;
    const { records, owners } = await this.devices.lookUp([request.initialKsnHex]);
    const merchant = records.merchants.get(caller.merchant ?? '');
    if (!merchant) throw forbidden('forbidden', 'The token belongs to no merchant.');

    const isGranted = (key: KeyRecord) =>
      key.type === (ksn.length === 12 ? 'bdk-aes' : 'bdk-tdes') &&
      (name ?? key.name) === key.name &&
      grantsFor(key, merchant, request).some(({ macs }) => macs?.includes(use));
    const notGranted = () =>
      forbidden('mac_not_granted', `No grant lets you ${use} MACs under this KSN. A custodian can add one.`);
    if (!records.granted.get(merchant.name)?.some(isGranted)) throw notGranted();

    const [owner] = owners;
    // A PIN pad's keys serve nothing here, whatever the grant.
    if (owner?.merchant === merchant.name && !owner.readsCards) throw notGranted();
    const { usable, withdrawn } = findCandidates(request, owner, merchant, records, this.custody.production);
    const device = owner?.merchant === merchant.name ? owner.serial : undefined;
    const granted = usable.filter(({ key }) => isGranted(key));
    if (granted.length === 0 && (withdrawn ?? device)) throw withdrawn ?? notGranted();

    const secrets = this.secrets.of(request, owner);
    const keys = new Map<number, FoundKeys['keys'][number]>();
    for (const { key: bdk, held } of granted) {
      if (held && owner && !this.secrets.isAuthentic(secrets, request, owner, held)) {
        throw conflict('record_altered', `The record of a key of ${owner.serial} was altered in the database.`);
      }
      const initialKey = secrets.initialKey(bdk) ?? (await this.secrets.derive(secrets, bdk, ksn));
      const derive = bdk.type === 'bdk-aes' ? deriveAesTransactionKey : deriveTransactionKey;
      keys.set(bdk.id, { bdk, transactionKey: derive(initialKey, ksn) });
    }
    return { epoch: records.epoch, device, keys: [...keys.values()] };
  }
}
