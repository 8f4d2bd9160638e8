/** Key blocks of ASC X9 TR-31, ANSI X9.143 and ISO 20038. Whether a key may be used or exported is the caller's to judge. */
import { randomBytes } from 'node:crypto';
import { toHex } from '#dukpt';
import { protect, unprotect, VERSIONS, type KeyBlockVersion } from './binding.js';
import { BLOCK_BYTES } from './ciphers.js';
import { KeyBlockError } from './error.js';
import { readHeader, versionOf, writeHeader, type KeyBlockAttributes, type KeyBlockHeader } from './header.js';
import { normaliseKeyBlock } from './normalise.js';

export interface WrapRequest {
  header: KeyBlockAttributes;
  key: Buffer;
  /** The key block protection key: TDES for versions A to C, AES for D and E. */
  kbpk: Buffer;
  /** All that follows the key in the payload, to reproduce a known block. Leave it out to get random padding. */
  padding?: Buffer;
}

export interface UnwrappedKey {
  header: KeyBlockHeader;
  key: Buffer;
}

/** By the header's algorithm letter. Shorter keys are padded to the longest, which hides their length. */
const KEY_LENGTHS: Record<string, number[]> = { A: [16, 24, 32], D: [8], T: [8, 16, 24] };

/** The payload is whole cipher blocks, except in counter mode. */
function payloadUnit(version: KeyBlockVersion): number {
  const { cipher, mode } = VERSIONS[version];
  return mode === 'ctr' ? 1 : BLOCK_BYTES[cipher];
}

export const keyLengthsOf = (algorithm: string) => KEY_LENGTHS[algorithm];

export function checkKey(key: Buffer, algorithm: string): void {
  const lengths = KEY_LENGTHS[algorithm];
  if (key.length === 0 || (lengths && !lengths.includes(key.length))) {
    throw new KeyBlockError('bad_key', `A key of ${key.length} bytes does not fit the algorithm in the header.`);
  }
}

function split(block: string) {
  const text = normaliseKeyBlock(block);
  const { header, end } = readHeader(text);
  const { macBytes, derived } = VERSIONS[header.version];
  if (!derived && end % 8 !== 0) {
    throw new KeyBlockError(
      'bad_header',
      'The key block header is not a multiple of 8 characters; it lacks a PB block.',
    );
  }
  const bad = text.slice(end).search(/[^0-9A-Fa-f]/);
  if (bad >= 0) {
    throw new KeyBlockError(
      'bad_payload',
      `The key block's character at position ${end + bad + 1} is not a hex digit.`,
    );
  }
  const payloadBytes = (text.length - end) / 2 - macBytes;
  if (payloadBytes < 3 || payloadBytes % payloadUnit(header.version) !== 0) {
    throw new KeyBlockError(
      'bad_payload',
      `What follows the header is not an encrypted key and a MAC of the sizes that version ${header.version} uses.`,
    );
  }
  const body = Buffer.from(text.slice(end), 'hex');
  const protectedPayload = { payload: body.subarray(0, payloadBytes), mac: body.subarray(payloadBytes) };
  return { header, headerBytes: Buffer.from(text.slice(0, end), 'latin1'), protectedPayload };
}

/**
 * Reads the header and checks the block's form. Nothing in it is authenticated until the block is unwrapped.
 *
 * @example
 * const block = 'A0072P0TE00E0000F5161ED902807AF26F1D62263644BD24192FDB3193C730301CEE8701';
 * parseKeyBlockHeader(block).keyUsage; // => 'P0'
 */
export function parseKeyBlockHeader(block: string): KeyBlockHeader {
  return split(block).header;
}

/**
 * Checks a block's MAC and decrypts its key. `kbpk` is the key block protection key. Throws `bad_mac` if that key is
 * wrong or the block was changed.
 *
 * @example
 * const block = 'A0072P0TE00E0000F5161ED902807AF26F1D62263644BD24192FDB3193C730301CEE8701';
 * const kbpk = Buffer.from('89E88CF7931444F334BD7547FC3F380C', 'hex');
 * toHex(unwrapKeyBlock(block, kbpk).key); // => 'F039121BEC83D26B169BDCD5B22AAF8F'
 */
export function unwrapKeyBlock(block: string, kbpk: Buffer): UnwrappedKey {
  const { header, headerBytes, protectedPayload } = split(block);
  const clear = unprotect(header.version, kbpk, headerBytes, protectedPayload);
  try {
    const length = clear.readUInt16BE(0) / 8;
    if (!Number.isInteger(length) || 2 + length > clear.length) {
      throw new KeyBlockError('bad_key', 'The key block is authentic, but the key length inside it is impossible.');
    }
    const key = clear.subarray(2, 2 + length);
    checkKey(key, header.algorithm);
    return { header, key: Buffer.alloc(length, key) };
  } finally {
    clear.fill(0);
  }
}

/**
 * Encrypts a key under a key block protection key, and binds it to the header.
 *
 * @example
 * const kbpk = Buffer.from('000102030405060708090A0B0C0D0E0F', 'hex');
 * const key = Buffer.from('0123456789ABCDEFFEDCBA9876543210', 'hex');
 * const header = { version: 'D', keyUsage: 'B0', algorithm: 'T', modeOfUse: 'X', exportability: 'N' };
 * const block = wrapKeyBlock({ header, key, kbpk });
 * block.slice(0, 16); // => 'D0112B0TX00N0000'
 * unwrapKeyBlock(block, kbpk).key.equals(key); // => true
 */
export function wrapKeyBlock({ header, key, kbpk, padding }: WrapRequest): string {
  const version = versionOf(header.version);
  checkKey(key, header.algorithm);
  const unit = payloadUnit(version);
  const paddedLength = 2 + Math.max(key.length, ...(KEY_LENGTHS[header.algorithm] ?? []));
  const filler = padding ?? randomBytes(Math.ceil(paddedLength / unit) * unit - 2 - key.length);
  const length = 2 + key.length + filler.length;
  if (length % unit !== 0) {
    throw new KeyBlockError('bad_padding', `The padding must bring the payload to a multiple of ${unit} bytes.`);
  }

  const headerText = writeHeader(header, 2 * (length + VERSIONS[version].macBytes));
  const clear = Buffer.alloc(length);
  try {
    // The payload is the key's length in bits, the key, and padding (X9.143:2021 6.1).
    clear.writeUInt16BE(key.length * 8);
    clear.set(key, 2);
    clear.set(filler, 2 + key.length);
    const { payload, mac } = protect(version, kbpk, Buffer.from(headerText, 'latin1'), clear);
    return headerText + toHex(payload) + toHex(mac);
  } finally {
    clear.fill(0);
  }
}
