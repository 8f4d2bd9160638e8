import type { DeviceState, Injection } from '#api';
import { KeyRecord } from '../database/entities/key.entity.js';
import { MerchantRecord } from '../database/entities/merchant.entity.js';
import type { CipherMode, Variant } from './ciphers.js';

/** A device, as far as decryption needs it, with its initial keys under one KSN, the likeliest first. */
export interface KsnOwner {
  serial: string;
  merchant: string;
  state: DeviceState;
  /** It is on record as in a carton, sent back, lost or destroyed. */
  shouldBeIdle: boolean;
  /** False if its model reads no cards, so that its keys must decrypt nothing. */
  readsCards: boolean;
  rollover: number | null;
  /** Null for an `external` device, which may use either standard variant and may take PINs. */
  trackKey: Variant | null;
  trackCipher: CipherMode | null;
  /** Encrypted, in base64. */
  sessionIds: string | null;
  keys: HeldKey[];
}

export interface HeldKey {
  id: number;
  key: string;
  /** False for a key that the device was given under an earlier merchant. */
  sameMerchant: boolean;
  state: Injection['state'];
  slot: number;
  /** In milliseconds. */
  supersededAt: number | null;
  runningLow: boolean;
  /** Of its row, in hex. `SecretsCache` checks it before the key is used. */
  mac: string;
}

/** Keys and merchants, good for as long as the trail's epoch stays the same. */
export interface KeysAndMerchants {
  epoch: number;
  keys: Map<string, KeyRecord>;
  merchants: Map<string, MerchantRecord>;
  /** The BDKs that each merchant has been granted. */
  granted: Map<string, KeyRecord[]>;
}
