import { DukptError } from './error.js';

/** The digits of hex text, without its white space. `what` opens the message of a refusal, as in "The key". */
export function hexDigits(text: string, what: string): string {
  if (!/[^0-9A-Fa-f]/.test(text)) return text;
  const bad = text.search(/[^0-9A-Fa-f\s]/);
  if (bad >= 0) {
    throw new DukptError('bad_hex', `${what} is not hex: the character at position ${bad + 1} is not 0-9 or A-F.`);
  }
  return text.replace(/\s+/g, '');
}

/** Reads hex in either case, ignoring white space. Unlike `Buffer.from`, it never drops what it cannot read. */
export function parseHex(text: string, what: string): Buffer {
  const digits = hexDigits(text, what);
  if (digits.length % 2 !== 0) {
    throw new DukptError(
      'bad_hex',
      `${what} has an odd number of hex digits (${digits.length}): the digit at position ${text.trimEnd().length} has no partner.`,
    );
  }
  return Buffer.from(digits, 'hex');
}

/** Upper-case hex. */
export function toHex(bytes: Uint8Array): string {
  const buffer = Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes);
  return buffer.toString('hex').toUpperCase();
}

export function xor(a: Uint8Array, b: Uint8Array): Buffer {
  if (a.length !== b.length) {
    throw new DukptError('bad_data_length', `Cannot XOR ${a.length} bytes with ${b.length}; the lengths must match.`);
  }
  const result = Buffer.alloc(a.length);
  for (let i = 0; i < a.length; i++) result[i] = (a[i] ?? 0) ^ (b[i] ?? 0);
  return result;
}

/** `readInt32BE` without its range checks, for hot loops whose lengths are already checked. */
export function wordAt(bytes: Uint8Array, at: number): number {
  return ((bytes[at] ?? 0) << 24) | ((bytes[at + 1] ?? 0) << 16) | ((bytes[at + 2] ?? 0) << 8) | (bytes[at + 3] ?? 0);
}

export function putWord(bytes: Uint8Array, at: number, word: number): void {
  bytes[at] = word >>> 24;
  bytes[at + 1] = word >>> 16;
  bytes[at + 2] = word >>> 8;
  bytes[at + 3] = word;
}
