import { cmac } from './block-macs.js';
import { toHex } from './bytes.js';
import { AES_KEY_LENGTHS, aesEncrypt, storedKeyTdes, TDES_KEY_LENGTHS } from './ciphers.js';
import { checkKeyLength } from './error.js';

export type KeyAlgorithm = 'tdes' | 'aes';

/** The four weak and twelve semi-weak DES keys (NIST SP 800-67), with their parity bits cleared. */
const WEAK_DES_KEYS = [
  '0101010101010101 FEFEFEFEFEFEFEFE E0E0E0E0F1F1F1F1 1F1F1F1F0E0E0E0E',
  '011F011F010E010E 1F011F010E010E01 01E001E001F101F1 E001E001F101F101',
  '01FE01FE01FE01FE FE01FE01FE01FE01 1FE01FE00EF10EF1 E01FE01FF10EF10E',
  '1FFE1FFE0EFE0EFE FE1FFE1FFE0EFE0E E0FEE0FEF1FEF1FE FEE0FEE0FEF1FEF1',
]
  .flatMap((row) => row.split(' '))
  .map((hex) => withoutParity(Buffer.from(hex, 'hex'), 0));

function withoutParity(key: Buffer, at: number): bigint {
  return key.readBigUInt64BE(at) & 0xfefefefefefefefen;
}

function checkLength(key: Buffer, algorithm: KeyAlgorithm): void {
  if (algorithm === 'tdes') checkKeyLength(key, TDES_KEY_LENGTHS, 'A TDES key');
  else checkKeyLength(key, AES_KEY_LENGTHS, 'An AES key');
}

const cmacOfZeros = (key: Buffer) =>
  cmac((data) => aesEncrypt(key, data, { mode: 'cbc' }).subarray(-16), Buffer.alloc(16), 16);

/**
 * The key check value (KCV): six hex digits of a zero block, encrypted (TDES) or CMACed (AES). It uses node:crypto, so
 * it may be given stored keys.
 *
 * @example
 * const bdk = Buffer.from('0123456789ABCDEFFEDCBA9876543210', 'hex');
 * checkValue(bdk, 'tdes'); // => '08D7B4'
 */
export function checkValue(key: Buffer, algorithm: KeyAlgorithm): string {
  checkLength(key, algorithm);
  const block = algorithm === 'tdes' ? storedKeyTdes(key)(Buffer.alloc(8)) : cmacOfZeros(key);
  return toHex(block.subarray(0, 3));
}

/**
 * A TDES key is weak if one of its parts is a weak or semi-weak DES key, or if two neighbouring parts are equal; parity
 * bits are ignored. An AES key is called weak if its halves are equal.
 */
export function isWeakKey(key: Buffer, algorithm: KeyAlgorithm): boolean {
  checkLength(key, algorithm);
  if (algorithm === 'aes') return key.subarray(0, key.length / 2).equals(key.subarray(key.length / 2));
  const parts = [0, 8, 16].map((at) => withoutParity(key, at % key.length));
  return parts.some((part, i) => part === parts[i + 1] || WEAK_DES_KEYS.includes(part));
}
