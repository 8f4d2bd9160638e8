import { createHash, timingSafeEqual } from 'node:crypto';

const HASH_BYTES = 32;

/** XORs `data` with MGF1 of `seed` (RFC 8017 B.2.1). */
function unmask(data: Buffer, seed: Buffer): void {
  const counter = Buffer.alloc(4);
  for (let at = 0; at < data.length; at += HASH_BYTES) {
    counter.writeUInt32BE(at / HASH_BYTES);
    const mask = createHash('sha256').update(seed).update(counter).digest();
    data.subarray(at, at + HASH_BYTES).forEach((byte, index, part) => (part[index] = byte ^ mask.readUInt8(index)));
  }
}

/**
 * Removes OAEP padding with SHA-256 and no label (RFC 8017 7.1.2), for a private key that offers only raw RSA. It wipes
 * `block`. All checks run whichever fails, and any failure gives undefined.
 */
export function removeOaepPadding(block: Buffer): Buffer | undefined {
  if (block.length < 2 * HASH_BYTES + 2) return undefined;
  const [seed, data] = [block.subarray(1, 1 + HASH_BYTES), block.subarray(1 + HASH_BYTES)];
  unmask(seed, data);
  unmask(data, seed);
  let bad = block.readUInt8(0) | Number(!timingSafeEqual(data.subarray(0, HASH_BYTES), createHash('sha256').digest()));
  let [searching, start] = [1, 0];
  for (let at = HASH_BYTES; at < data.length; at++) {
    const byte = data.readUInt8(at);
    const [isZero, isOne] = [(byte - 1) >>> 31, ((byte ^ 1) - 1) >>> 31];
    start |= -(searching & isOne) & (at + 1);
    bad |= searching & ~(isZero | isOne) & 1;
    searching &= isZero;
  }
  const message = (bad | searching) === 0 ? Buffer.from(data.subarray(start)) : undefined;
  block.fill(0);
  return message;
}
