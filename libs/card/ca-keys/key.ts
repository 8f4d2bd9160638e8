import { createHash } from 'node:crypto';

/** A payment scheme's certification authority public key. Every field but `expiry` is upper-case hex. */
export interface CaKey {
  rid: string;
  index: string;
  exponent: string;
  modulus: string;
  checksum: string;
  /** An ISO date, or null if the file gives none. */
  expiry: string | null;
}

/** The SHA-1 checksum of EMV Book 2, 11.2.2. It catches typing errors, but does not prove where a key came from. */
export function caKeyChecksum(key: Pick<CaKey, 'rid' | 'index' | 'modulus' | 'exponent'>): string {
  const bytes = Buffer.from(key.rid + key.index + key.modulus + key.exponent, 'hex');
  return createHash('sha1').update(bytes).digest('hex').toUpperCase();
}
