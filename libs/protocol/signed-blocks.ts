// The clear side of every RSA block. The raw RSA operation is the caller's; `keyBytes` is the size of the modulus
// that the reader trusts now.
import { timingSafeEqual } from 'node:crypto';
import { bytesOf, sha1, uint16, withoutLeadingZeros } from './bytes.js';
import type { Dialect } from './dialect.js';
import { checkLength, checkRange } from './error.js';
import { outputs, type Output, type Slot } from './security.js';

export interface RsaPublicKey {
  exponent: Buffer;
  modulus: Buffer;
}

const RANDOM = 16;
const DIGEST = 20;
const OVERHEAD = 3 + RANDOM + DIGEST;
const LEAST_FILLER = 8;

function seal(type: number, filler: Buffer, random: Buffer, body: Buffer): Buffer {
  checkLength('The challenge random', random, RANDOM);
  const covered = bytesOf(0, type, filler, 0, random, body);
  return bytesOf(covered, sha1(covered));
}

function digestMatches(block: Buffer): boolean {
  return timingSafeEqual(sha1(block.subarray(0, -DIGEST)), block.subarray(-DIGEST));
}

/** What a reader encrypts to answer `90 10`. The filler, 39 bytes short of the key's size, has no zero byte. */
export function challengeBlock(random: Buffer, filler: Buffer): Buffer {
  return seal(2, filler, random, Buffer.alloc(0));
}

/**
 * The random in a decrypted reply to `90 10`. The digest covers filler and random only, whatever the table says
 * (PM098 pp. 132, 141). All checks always run, and all failures look alike.
 */
export function readChallenge(block: Buffer): Buffer | undefined {
  if (block.length < OVERHEAD + LEAST_FILLER) return undefined;
  const start = block.length - DIGEST - RANDOM;
  const faults = Number(!digestMatches(block)) | (block.readUInt16BE() ^ 2) | block.readUInt8(start - 1);
  return faults === 0 ? Buffer.from(block.subarray(start, -DIGEST)) : undefined;
}

function signedBlock(random: Buffer, body: Buffer, size: number): Buffer {
  return seal(1, Buffer.alloc(size - OVERHEAD - body.length, 0xff), random, body);
}

const checkKeySize = (keyBytes: number) => checkRange("The host key's size in bytes", keyBytes, 128, 512);

function keyBlock(random: Buffer, kind: number, slot: number, key: Buffer, keyBytes: number): Buffer {
  checkKeySize(keyBytes);
  checkLength('The key to load', key, 16);
  return signedBlock(random, bytesOf(kind, slot, uint16(key.length), key), keyBytes);
}

/** For `90 11` (PM098 pp. 132-133). Signed or not, it reveals the key to anyone who has the modulus. */
export function dukptKeyBlock(random: Buffer, slot: Slot, initialKey: Buffer, keyBytes: number): Buffer {
  checkRange('A DUKPT slot', slot, 1, 2);
  return keyBlock(random, 1, slot, initialKey, keyBytes);
}

/** For `90 11` (PM098 pp. 133, 138). */
export function walletKeyBlock(
  random: Buffer,
  symmetryKey: Buffer,
  dialect: Pick<Dialect, 'walletSlot'>,
  keyBytes: number,
): Buffer {
  return keyBlock(random, 2, Number(dialect.walletSlot), symmetryKey, keyBytes);
}

/** For `90 12` (PM098 p. 144). */
export function outputBlock(random: Buffer, output: Output, keyBytes: number): Buffer {
  checkKeySize(keyBytes);
  return signedBlock(random, bytesOf(`${outputs.indexOf(output)}`), keyBytes);
}

/** For `I2`: one block, filled out to whole pieces, each wrapped as `6A` piece `BC` (PM098 pp. 141-142). */
export function hostKeyPieces(random: Buffer, newKey: RsaPublicKey, keyBytes: number): Buffer[] {
  checkKeySize(keyBytes);
  const exponent = withoutLeadingZeros(newKey.exponent);
  const modulus = withoutLeadingZeros(newKey.modulus);
  checkLength('The new exponent', exponent, 1, 4);
  checkLength('The new modulus', modulus, 128, 512);
  const body = bytesOf(4, Buffer.alloc(4 - exponent.length), exponent, uint16(modulus.length), modulus);
  const size = keyBytes - 2;
  const count = Math.ceil((OVERHEAD + LEAST_FILLER + body.length) / size);
  const block = signedBlock(random, body, count * size);
  return Array.from({ length: count }, (_, at) => bytesOf(0x6a, block.subarray(at * size, (at + 1) * size), 0xbc));
}

/** The block that `hostKeyPieces` cut up; undefined if a piece is not wrapped. */
export function joinHostKeyPieces(pieces: Buffer[]): Buffer | undefined {
  if (!pieces.every((piece) => piece[0] === 0x6a && piece.at(-1) === 0xbc)) return undefined;
  return Buffer.concat(pieces.map((piece) => piece.subarray(1, -1)));
}

/** A signed block as the reader checks it; undefined unless its filler and digest are valid. */
export function readSignedBlock(block: Buffer): { random: Buffer; body: Buffer } | undefined {
  const gap = block.findIndex((byte, at) => at >= 2 && byte !== 0xff);
  const bodyStart = gap + 1 + RANDOM;
  if (gap < 2 + LEAST_FILLER || bodyStart > block.length - DIGEST) return undefined;
  if (block.readUInt16BE() !== 1 || block[gap] !== 0 || !digestMatches(block)) return undefined;
  return { random: block.subarray(gap + 1, bodyStart), body: block.subarray(bodyStart, -DIGEST) };
}
