import type { Dialect } from '#protocol';
import type { ProfileSpec } from '../../../database/entities/profile.entity.js';

export const outputs = ['dukpt-tdes', 'dukpt-aes', 'rsa', 'clear'] as const;

/**
 * A profile as it is stored, for ever: plain JSON in which equal meaning gives equal text.
 * Hex is upper case, sets are sorted, and a section that says nothing is left out.
 */
export interface Bezel5Spec extends ProfileSpec {
  format: 1;
  name: string;
  hostKey: string;
  /** Never includes `hostKey`, which is always accepted. */
  acceptHostKeys: string[];
  output: (typeof outputs)[number];
  dukpt?: { slot1: string; slot2?: string };
  sessionId?: 'random';
  /** The order of `merchantKeys` gives their slots. A MID is four hex digits. */
  wallet?: { symmetryKey: string; merchantKeys: { key: string; mid: string }[] };
  emv?: EmvSpec;
  settings: Settings;
  /** End each run with a power cycle and a card that must decrypt. */
  testCard?: true;
  dialect: Partial<Dialect>;
}

export interface EmvSpec {
  terminal: TagValues;
  applications: ApplicationSpec[];
  capks?: string;
}

export interface ApplicationSpec {
  aid: string;
  transactionType: number;
  tags: TagValues;
}

/** Values by tag number in hex: the value's bytes in hex, or a template that each device fills in. */
export type TagValues = Record<string, string | TagTemplate>;

/** Holds its own encoding, so that a stored profile means the same whatever becomes of the tag dictionary. */
export interface TagTemplate {
  template: string;
  format: TagFormat;
}

/** How a value is written, and the least and most bytes that it takes. */
export interface TagFormat {
  kind: 'hex' | 'digits' | 'amount' | 'binary-amount' | 'alphanumeric' | 'text';
  min: number;
  max: number;
  /** The digits after the point of an amount. */
  decimals?: number;
}

/** An absent setting is left as the reader has it. */
export interface Settings {
  /** An IANA time zone. */
  clock?: string;
  selfArm?: boolean;
  encryptedOutput?: boolean;
  waitForAmount?: boolean;
  brands?: 'all' | 'mastercard' | 'visa' | 'amex' | 'discover';
  paypassMChip?: boolean;
  mifare?: boolean;
  passThrough?: boolean;
  envelope?: boolean;
  errorCodes?: boolean;
  outputProtocol?: 0 | 2;
  /** Five bytes in hex, like the two below. */
  paypassTacDefault?: string;
  paypassTacDenial?: string;
  paypassTacOnline?: string;
  /** Twelve digits, in minor units. */
  cvmLimit?: string;
  /** One to five ASCII characters, or empty for none, like the seven below. */
  track1Prefix?: string;
  track1Suffix?: string;
  track2Prefix?: string;
  track2Suffix?: string;
  track3Prefix?: string;
  track3Suffix?: string;
  preamble?: string;
  postamble?: string;
  /** Hex. An empty `loyaltyIds` asks for none, where an absent one leaves the reader's list alone. */
  isis?: { merchantId?: string; storeId?: string; loyaltyIds?: string[] };
}
