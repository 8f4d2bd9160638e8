import type { Decryption } from '#api';
import type { ExaminedCard, ExamineOptions, MakerSwipe } from '#card';
import { initialKsn, toHex } from '#dukpt';
import type { Reader } from '../database/access.js';
import type { KeyRecord } from '../database/entities/key.entity.js';
import type { MerchantRecord } from '../database/entities/merchant.entity.js';
import type { Cipher, Variant } from './ciphers.js';
import type { HeldKey, KeysAndMerchants } from './lookup-results.js';

interface Common {
  format: Decryption['format'];
  /** Ciphertext; a field may be empty. */
  fields: Buffer[];
  /** Other ways to cut each field, when a prefix or suffix could itself be hex or base64. */
  otherCuts?: Buffer[][];
  /** Wallet data that came in clear. */
  wallet?: string;
  device?: string;
  key?: string;
}

export interface DukptSwipe extends Common {
  ksn: Buffer;
  /** The initial KSN in hex, by which the device is found. */
  initialKsnHex: string;
  /** Those that the input allows, the likeliest first. */
  ciphers: Cipher[];
  variant?: Variant;
  iv?: Buffer;
  /** Only for a caller that sees card numbers: by reordering ECB blocks, another could move hidden digits into view. */
  allowsEcb?: boolean;
  sessionId?: Buffer;
  /** Set if the format carries a session ID: whether that field holds this ID, under the key of the tracks. */
  holdsSessionId?: (field: Buffer, id: Buffer, key: Buffer, cipher: Cipher) => boolean;
  maker?: MakerSwipe;
}

/** A swipe that is not under DUKPT. Its reader model finds the key and decrypts it. */
export interface NonDukptSwipe extends Common {
  ksn?: undefined;
  decrypt(context: DecryptionContext): Promise<DecryptedSwipe>;
}

export interface DecryptionContext {
  db: Reader;
  merchant: MerchantRecord;
  records: KeysAndMerchants;
  /** Set its `device` as soon as the swipe is known to be from one of the merchant's, so that a refusal can name it. */
  attempt: { device: string | undefined };
  /** The card in these plaintexts, or undefined if they are not card data. Nothing else may be returned to a caller. */
  cardOf: (plaintexts: Buffer[], rules: ExamineOptions) => ExaminedCard | undefined;
}

/** What a request says, before any key is looked for. */
export type ParsedSwipe = DukptSwipe | NonDukptSwipe;

export interface DecryptedSwipe {
  read: ExaminedCard;
  key: KeyRecord;
  held?: HeldKey;
  variant?: Variant;
  /** Set if the message had a MAC that could be checked. */
  mac?: 'verified' | 'mismatch';
  /** The ciphertext that made the card. */
  fields: Buffer[];
}

export const ksnFields = (ksn: Buffer) => ({ ksn, initialKsnHex: toHex(initialKsn(ksn)) });
