import { hexDigits } from './bytes.js';
import { DukptError } from './error.js';

export interface CounterRule {
  bits: number;
  maxOnes: number;
}

/** ANSI X9.24-1:2009 A.3. */
const TDES_COUNTER: CounterRule = { bits: 21, maxOnes: 10 };
/** ANSI X9.24-3:2017 6.1. */
const AES_COUNTER: CounterRule = { bits: 32, maxOnes: 16 };

export function counterRule(ksn: Buffer): CounterRule {
  if (ksn.length === 10) return TDES_COUNTER;
  if (ksn.length === 12) return AES_COUNTER;
  throw new DukptError('bad_ksn', `A KSN is 10 bytes (TDES DUKPT) or 12 (AES DUKPT), not ${ksn.length}.`);
}

export function checkKsn(ksn: Buffer, scheme: 'TDES' | 'AES'): void {
  const expected = scheme === 'TDES' ? 10 : 12;
  if (ksn.length !== expected) {
    throw new DukptError('bad_ksn', `${scheme} DUKPT needs a KSN of ${expected} bytes, not ${ksn.length}.`);
  }
}

/**
 * Reads a TDES KSN (20 hex digits, or 10 to 19 that have lost their leading Fs) or an AES KSN (24).
 *
 * @example
 * toHex(parseKsn('9876543210E00008')); // => 'FFFF9876543210E00008'
 */
export function parseKsn(text: string): Buffer {
  const digits = hexDigits(text, 'The KSN');
  if (digits.length !== 24 && (digits.length < 10 || digits.length > 20)) {
    throw new DukptError(
      'bad_ksn',
      `The KSN has ${digits.length} hex digits; it needs 10 to 20 for TDES DUKPT, or 24 for AES DUKPT.`,
    );
  }
  return Buffer.from(digits.padStart(20, 'F'), 'hex');
}

/** The transaction counter: the last 21 bits of a TDES KSN, or the last 32 of an AES KSN. */
export function counterOf(ksn: Buffer): number {
  const { bits } = counterRule(ksn);
  return (ksn.readUInt32BE(ksn.length - 4) << (32 - bits)) >>> (32 - bits);
}

/** A copy of the KSN with another counter. */
export function withCounter(ksn: Buffer, counter: number): Buffer {
  const limit = 2 ** counterRule(ksn).bits;
  if (!Number.isInteger(counter) || counter < 0 || counter >= limit) {
    throw new DukptError('bad_counter', `The counter of this KSN must be a whole number from 0 to ${limit - 1}.`);
  }
  const result = Buffer.from(ksn);
  const at = ksn.length - 4;
  result.writeUInt32BE(ksn.readUInt32BE(at) - counterOf(ksn) + counter, at);
  return result;
}

/** The KSN with its counter at zero, which names one initial key. */
export function initialKsn(ksn: Buffer): Buffer {
  return withCounter(ksn, 0);
}

export function countOnes(counter: number): number {
  let ones = 0;
  for (let rest = counter | 0; rest !== 0; rest &= rest - 1) ones++;
  return ones;
}

/** The counter that a reader uses after this KSN's, skipping those with too many one bits; undefined after the last. */
export function nextCounter(ksn: Buffer): number | undefined {
  const { bits, maxOnes } = counterRule(ksn);
  let counter = counterOf(ksn) + 1;
  while (countOnes(counter) > maxOnes) counter += (counter & -counter) >>> 0;
  return counter < 2 ** bits ? counter : undefined;
}

/** How many values of `bits` bits have at most `ones` of them set. */
function valuesWithAtMost(ones: number, bits: number): number {
  let total = 0;
  for (let k = 0, ways = 1; k <= ones && k <= bits; k++) {
    total += ways;
    ways = (ways * (bits - k)) / (k + 1);
  }
  return total;
}

/** How many transactions a reader has made, up to and including this KSN's. */
export function transactionsUsed(ksn: Buffer): number {
  const { bits, maxOnes } = counterRule(ksn);
  const counter = counterOf(ksn);
  let below = 0;
  let onesLeft = maxOnes;
  for (let bit = bits - 1; bit >= 0; bit--) {
    if ((counter >>> bit) & 1) below += valuesWithAtMost(onesLeft--, bit);
  }
  // `below` includes zero, which is no transaction, and leaves out the counter itself.
  return onesLeft >= 0 ? below : below - 1;
}

/**
 * How many transactions a reader can still make after this KSN's.
 *
 * @example
 * transactionsLeft(parseKsn('FFFF9876543210E00000')); // => 1048575
 */
export function transactionsLeft(ksn: Buffer): number {
  const { bits, maxOnes } = counterRule(ksn);
  return valuesWithAtMost(maxOnes, bits) - 1 - transactionsUsed(ksn);
}
