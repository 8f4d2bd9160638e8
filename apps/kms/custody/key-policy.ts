import { randomBytes } from 'node:crypto';
import type { KeyType, SymmetricKeyType } from '#api';
import { isWeakKey, type KeyAlgorithm } from '#dukpt';
import { invalid } from '../problem.js';

export type SymmetricType = SymmetricKeyType;

/** The first length is the default. A wallet merchant key is a MIFARE secret; its check value is taken as TDES. */
export const symmetricTypes: Record<SymmetricType, { algorithm: KeyAlgorithm; bytes: [number, ...number[]] }> = {
  'bdk-tdes': { algorithm: 'tdes', bytes: [16] },
  'bdk-aes': { algorithm: 'aes', bytes: [16, 24, 32] },
  'kek-tdes': { algorithm: 'tdes', bytes: [24, 16] },
  'kek-aes': { algorithm: 'aes', bytes: [32, 24, 16] },
  'data-tdes': { algorithm: 'tdes', bytes: [24, 16] },
  'data-aes': { algorithm: 'aes', bytes: [32, 24, 16] },
  'wallet-symmetry': { algorithm: 'tdes', bytes: [16] },
  'wallet-merchant': { algorithm: 'tdes', bytes: [16] },
};

export const isSymmetric = (type: KeyType): type is SymmetricType => type in symmetricTypes;

/** The length in bytes that a key of this type will have, given the length that was asked for or found. */
export function keyLength(type: SymmetricType, bytes = symmetricTypes[type].bytes[0]): number {
  const allowed = symmetricTypes[type].bytes.toSorted();
  if (allowed.includes(bytes)) return bytes;
  const digits = allowed.map((length) => length * 2).join(' or ');
  throw invalid(
    'wrong_key_length',
    `A ${type} key is ${allowed.join(' or ')} bytes long (${digits} hex digits), and this one is ${bytes}.`,
  );
}

/** DES ignores the last bit of each byte, so keys that differ only there are the same key. */
export const withoutParity = (key: Buffer) => Buffer.from(key.map((byte) => byte & 0xfe));

/** Gives a TDES key odd parity, in place, as other makers' HSMs insist on it. Every bit of a MIFARE secret counts. */
export function adjustParity(type: SymmetricType, key: Buffer): Buffer {
  if (symmetricTypes[type].algorithm !== 'tdes' || type === 'wallet-merchant') return key;
  key.forEach((byte, at) => {
    const folded = byte ^ (byte >> 4);
    key[at] = byte ^ (~(folded ^ (folded >> 1) ^ (folded >> 2) ^ (folded >> 3)) & 1);
  });
  return key;
}

export const randomKey = (type: SymmetricType, bytes: number) => adjustParity(type, randomBytes(bytes));

/** Keys printed in X9.24, TR-31, X9.143, ISO 20038, FIPS 197, SP 800-38A, the reader's manual and HSM test guides. */
const publishedKeys = [
  '0123456789ABCDEFFEDCBA9876543210',
  'FEDCBA98765432100123456789ABCDEF',
  'FEDCBA9876543210F1F1F1F1F1F1F1F1',
  '6AC292FAA1315B4D858AB3A3D7D5933A',
  '1273671EA26AC29AFA4D1084127652A1',
  '554E49464F524D5F44454641554C5421',
  '112233445566778899AABBCCDDEEFF11',
  '20E103626A70A92B3AD3FDE04429C3B6',
  '642DDA067A4A1725C6F3B22F51E607EE',
  '7A244D16EAB80D7CBB5329E0653A09CD',
  '89E88CF7931444F334BD7547FC3F380C',
  'DD7515F2BFC17F85CE48F3CA25CB21F6',
  'B8ED59E0A279A295E9F5ED7944FD06B9',
  '1D22BF32387C600AD97F9B97A51311AC',
  '88E1AB2A2E3DD38C1FA039A536500CC8',
  'FA36E44278DB3AB5F298F9F7DA8F1F88',
  '3235362D626974204145532077726170',
  '777261707065642033444553206B6579',
  'F039121BEC83D26B169BDCD5B22AAF8F',
  '3F419E1CB7079442AA37474C2EFBF8B8',
  'EDB380DD340BC2620247D445F5B8D678',
  'E8BC63E5479455E26577F715D587FE68',
  '000102030405060708090A0B0C0D0E0F',
  '00112233445566778899AABBCCDDEEFF',
  '2B7E151628AED2A6ABF7158809CF4F3C',
  '8E73B0F7DA0E6452C810F32B809079E5',
  '603DEB1015CA71BE2B73AEF0857D7781',
  '0123456789ABCDEF23456789ABCDEF01',
].map((hex) => withoutParity(Buffer.from(hex, 'hex')));

/** Refuses what production may not hold. A longer key that starts with a published one counts as published. */
export function requireFitForProduction(type: SymmetricType, key: Buffer): void {
  const start = withoutParity(key.subarray(0, 16));
  if (publishedKeys.some((published) => published.equals(start))) {
    throw invalid('published_key', 'This is a published test key, which a production installation refuses.');
  }
  // A random key has fewer than five different bytes with a chance below one in 10^17.
  if (isWeakKey(key, symmetricTypes[type].algorithm) || new Set(withoutParity(key)).size < 5) {
    throw invalid('weak_key', 'This key is weak or follows a pattern, which a production installation refuses.');
  }
}
