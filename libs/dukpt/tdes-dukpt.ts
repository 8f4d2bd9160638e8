// TDES DUKPT as the host computes it. Clause numbers are those of ANSI X9.24-1:2009, Annex A.
import { putWord, wordAt, xor } from './bytes.js';
import { storedKeyTdes, tdesEncrypt } from './ciphers.js';
import { cryptBlock, expandKey, SCHEDULE_WORDS } from './des.js';
import { checkKeyLength } from './error.js';
import { checkKsn, counterOf } from './ksn.js';

const KEY_LENGTH = [16];
const COUNTER_MASK = 0x1fffff;
const KEY_MASK = 0xc0c0c0c0 | 0;
const BDK_MASK = Buffer.from('C0C0C0C000000000C0C0C0C000000000', 'hex');

/** The two words that each variant XORs into both halves of the transaction key (A.4.1, table A-1). */
const VARIANT_MASKS = {
  transaction: [0, 0],
  pin: [0, 0xff],
  macRequest: [0, 0xff00],
  macResponse: [0, 0xff000000],
  dataRequest: [0, 0xff0000],
  dataResponse: [0xff, 0],
  /** The data key of some mobile readers, which leave out the step that encrypts the variant with itself. */
  dataVariant: [0, 0xff0000],
} as const;

export type KeyVariant = keyof typeof VARIANT_MASKS;

/** The BDK variant that gives the right half of every initial key (X9.24-1 A.6). It is as secret as the BDK. */
export function maskedBdk(bdk: Buffer): Buffer {
  checkKeyLength(bdk, KEY_LENGTH, 'A TDES BDK');
  return xor(bdk, BDK_MASK);
}

/**
 * The first 8 bytes of the KSN, with the counter cleared (X9.24-1 A.6), for a BDK inside an HSM. Encrypt it under the
 * BDK for the initial key's left half, and under the masked BDK for its right half.
 */
export function initialKeyBlock(ksn: Buffer): Buffer {
  checkKsn(ksn, 'TDES');
  const block = Buffer.allocUnsafe(8);
  putWord(block, 0, wordAt(ksn, 0));
  putWord(block, 4, wordAt(ksn, 4) & ~0x1f);
  return block;
}

/** As `deriveInitialKey`, for many KSNs: the BDK's key schedule is computed once, inside node:crypto. */
export function initialKeyDeriver(bdk: Buffer): (ksn: Buffer) => Buffer {
  const masked = maskedBdk(bdk);
  const leftHalf = storedKeyTdes(bdk);
  const rightHalf = storedKeyTdes(masked);
  masked.fill(0);
  return (ksn) => {
    const block = initialKeyBlock(ksn);
    const key = Buffer.alloc(16);
    key.set(leftHalf(block), 0);
    key.set(rightHalf(block), 8);
    return key;
  };
}

/**
 * The initial key (IPEK) of a TDES DUKPT reader (X9.24-1 A.6). The KSN's counter is ignored.
 *
 * @example
 * const bdk = Buffer.from('0123456789ABCDEFFEDCBA9876543210', 'hex');
 * toHex(deriveInitialKey(bdk, parseKsn('FFFF9876543210E00000'))); // => '6AC292FAA1315B4D858AB3A3D7D5933A'
 */
export function deriveInitialKey(bdk: Buffer, ksn: Buffer): Buffer {
  return initialKeyDeriver(bdk)(ksn);
}

const block = new Int32Array(2);
const schedule = new Int32Array(SCHEDULE_WORDS);
const maskSchedule = new Int32Array(SCHEDULE_WORDS);
expandKey(KEY_MASK, 0, maskSchedule, 0, false);

/**
 * Starts from the key of counter `from`, and applies the non-reversible key generation process (A.2) for each one bit
 * of `bits`, highest first. Keys are held as four 32-bit words, for speed.
 */
export function deriveChildKeys(key: Buffer, ksn: Buffer, from: number, bits: number): Buffer {
  let leftHigh = wordAt(key, 0);
  let leftLow = wordAt(key, 4);
  let rightHigh = wordAt(key, 8);
  let rightLow = wordAt(key, 12);
  // Crypto register 1 starts as the rightmost 64 bits of the KSN.
  const registerHigh = wordAt(ksn, 2);
  let registerLow = (wordAt(ksn, 6) & ~COUNTER_MASK) | from;
  for (let rest = bits; rest !== 0;) {
    const bit = 1 << (31 - Math.clz32(rest));
    rest ^= bit;
    registerLow |= bit;

    // New right half: XOR the register with the right half, encrypt it under the left half, and XOR again.
    expandKey(leftHigh, leftLow, schedule, 0, false);
    block[0] = registerHigh ^ rightHigh;
    block[1] = registerLow ^ rightLow;
    cryptBlock(block, schedule);
    const nextRightHigh = block[0] ^ rightHigh;
    const nextRightLow = block[1] ^ rightLow;

    // New left half: the same, with the key XORed with C0C0C0C000000000 in each half.
    // The key schedule is linear, so XORing the mask's schedule into it saves a second expansion.
    for (let i = 0; i < 32; i++) schedule[i] = (schedule[i] ?? 0) ^ (maskSchedule[i] ?? 0);
    block[0] = registerHigh ^ rightHigh ^ KEY_MASK;
    block[1] = registerLow ^ rightLow;
    cryptBlock(block, schedule);
    leftHigh = block[0] ^ rightHigh ^ KEY_MASK;
    leftLow = block[1] ^ rightLow;
    rightHigh = nextRightHigh;
    rightLow = nextRightLow;
  }
  schedule.fill(0);
  block[0] = block[1] = 0;
  const result = Buffer.alloc(16);
  putWord(result, 0, leftHigh);
  putWord(result, 4, leftLow);
  putWord(result, 8, rightHigh);
  putWord(result, 12, rightLow);
  return result;
}

/**
 * The key of one transaction, with no variant applied (X9.24-1 A.3). Counter 0 gives the initial key itself.
 *
 * @example
 * const initialKey = Buffer.from('6AC292FAA1315B4D858AB3A3D7D5933A', 'hex');
 * toHex(deriveTransactionKey(initialKey, parseKsn('FFFF9876543210E00001'))); // => '042666B49184CFA368DE9628D0397BC9'
 */
export function deriveTransactionKey(initialKey: Buffer, ksn: Buffer): Buffer {
  checkKeyLength(initialKey, KEY_LENGTH, 'A TDES initial key');
  checkKsn(ksn, 'TDES');
  return deriveChildKeys(initialKey, ksn, 0, counterOf(ksn));
}

/**
 * Applies a variant (X9.24-1 A.4.1). `dataRequest` and `dataResponse` keys are then encrypted with themselves.
 *
 * @example
 * const transactionKey = Buffer.from('042666B49184CFA368DE9628D0397BC9', 'hex');
 * const pinKey = workingKey(transactionKey, 'pin');
 * toHex(tdesEncrypt(pinKey, encodePinBlock0('1234', '4012345678909'), { mode: 'ecb' })); // => '1B9C1845EB993A7A'
 */
export function workingKey(transactionKey: Buffer, variant: KeyVariant): Buffer {
  checkKeyLength(transactionKey, KEY_LENGTH, 'A TDES transaction key');
  const [high, low] = VARIANT_MASKS[variant];
  const key = Buffer.alloc(16);
  for (let at = 0; at < 16; at += 8) {
    putWord(key, at, wordAt(transactionKey, at) ^ high);
    putWord(key, at + 4, wordAt(transactionKey, at + 4) ^ low);
  }
  if (variant !== 'dataRequest' && variant !== 'dataResponse') return key;
  const dataKey = tdesEncrypt(key, key, { mode: 'ecb' });
  key.fill(0);
  return dataKey;
}

/** The whole 8-byte retail MAC (X9.19; ISO 9797-1 algorithm 3 with zero padding). Messages usually carry the first 4. */
export function retailMac(key: Buffer, message: Buffer): Buffer {
  checkKeyLength(key, KEY_LENGTH, 'A retail MAC key');
  const padded = Buffer.alloc(Math.max(8, Math.ceil(message.length / 8) * 8));
  message.copy(padded);
  const head = padded.subarray(0, -8);
  const iv = head.length > 0 ? tdesEncrypt(key.subarray(0, 8), head, { mode: 'cbc' }).subarray(-8) : undefined;
  return tdesEncrypt(key, padded.subarray(-8), { mode: 'cbc', iv });
}
