import { createHash } from 'node:crypto';
import { isPadding } from '../padding.js';

/** The digest of `length` bytes at `offset` in the plaintext of one field. */
export interface TrackHash {
  field: number;
  offset: number;
  length: number;
  algorithm: 'sha1' | 'sha256';
  digest: Buffer;
}

/** A MAC under the request MAC key of TDES DUKPT. */
export interface MessageMac {
  /** Its counter may differ from that of the card data's KSN. */
  ksn: Buffer;
  /** The bytes that it covers. */
  message: Buffer;
  value: Buffer;
}

export interface MakerSwipe {
  /** `mpos` is the tag list that BBPOS and Dspread readers share. */
  format: 'idtech' | 'magtek' | 'mpos';
  /** Ten bytes for TDES DUKPT, whichever the cipher; twelve for AES DUKPT. */
  ksn: Buffer;
  /** In CBC mode, with a zero IV. Where the output does not state it, its maker's default. */
  cipher: 'tdes' | 'aes';
  /** The key variant that the reader states, or else its maker's default. */
  variant: 'pin' | 'data';
  /** The encrypted tracks or EMV items that are present, in order. */
  fields: Buffer[];
  serial?: string;
  hashes: TrackHash[];
  mac?: MessageMac;
}

/** The sender chooses what a digest covers. Checking digests of parts of a track would let them guess it bit by bit. */
function isWholeTrack(plaintext: Buffer, { offset, length }: TrackHash): boolean {
  const text = plaintext.toString('latin1');
  const track = text.slice(offset, offset + length);
  const opens = offset === 0 || /^[%;+]../.test(track);
  return opens && (track.slice(-2).includes('?') || isPadding(text, offset + length));
}

/** Whether the decrypted fields have the digests that the reader sent. True when it sent none. */
export function hashesMatch(swipe: MakerSwipe, plaintexts: readonly Buffer[]): boolean {
  return swipe.hashes.every((hash) => {
    const { field, offset, length, algorithm, digest } = hash;
    const plaintext = plaintexts[field];
    if (!plaintext || !isWholeTrack(plaintext, hash)) return false;
    const track = plaintext.subarray(offset, offset + length);
    return createHash(algorithm).update(track).digest().equals(digest);
  });
}

/** A serial number without its padding; undefined when it is blank or is not plain text. */
export function serialOf(field: string): string | undefined {
  const serial = field.replaceAll('\0', '').trim();
  return /^[\w.-]{1,32}$/.test(serial) && /[^0]/.test(serial) ? serial : undefined;
}
