/** From an ECDH shared secret to the key that protects a TR-31 key block. */
import { createHash } from 'node:crypto';
import { KeyBlockError } from './error.js';

export interface KeyDerivation {
  /** `nist` is the one-step KDF of SP 800-56A (5.8.1 of revision 2); `x963` is that of ANSI X9.63 (SEC 1 3.6.1). */
  kdf: 'nist' | 'x963';
  hash: 'sha256' | 'sha384' | 'sha512';
  /** 1 to 1,024 bytes that both sides know. Use new ones for each key. */
  sharedInfo: Buffer;
  /** The length of the protection key. */
  bytes: 16 | 24 | 32;
}

/**
 * Derives a key block protection key. `secret` is the x coordinate at the full width of P-256, P-384 or P-521, as
 * `diffieHellman` in node:crypto gives it.
 *
 * @example
 * const { diffieHellman, generateKeyPairSync } = process.getBuiltinModule('node:crypto');
 * const [a, b] = [1, 2].map(() => generateKeyPairSync('ec', { namedCurve: 'P-521' }));
 * const terms = { kdf: 'nist', hash: 'sha256', sharedInfo: Buffer.from('a to b, first key'), bytes: 32 };
 * const ours = deriveProtectionKey(diffieHellman({ privateKey: a.privateKey, publicKey: b.publicKey }), terms);
 * const theirs = deriveProtectionKey(diffieHellman({ privateKey: b.privateKey, publicKey: a.publicKey }), terms);
 * ours.equals(theirs); // => true
 */
export function deriveProtectionKey(secret: Buffer, { kdf, hash, sharedInfo, bytes }: KeyDerivation): Buffer {
  const refusal = (message: string) => new KeyBlockError('bad_derivation', message);
  if (![32, 48, 66].includes(secret.length)) {
    throw refusal(
      `A shared secret is 32, 48 or 66 bytes long, with its leading zeros, and this one is ${secret.length}.`,
    );
  }
  if (sharedInfo.length < 1 || sharedInfo.length > 1024) {
    throw refusal(`The shared information must be 1 to 1,024 bytes long, and is ${sharedInfo.length}.`);
  }
  if (!['nist', 'x963'].includes(kdf)) throw refusal('The KDF must be nist or x963.');
  if (!['sha256', 'sha384', 'sha512'].includes(hash)) throw refusal('The hash must be sha256, sha384 or sha512.');
  if (![16, 24, 32].includes(bytes)) throw refusal('A protection key is 16, 24 or 32 bytes long.');

  // The shortest hash is as long as the longest key, so the counter never passes 1.
  const counter = Buffer.of(0, 0, 0, 1);
  const [first, second] = kdf === 'nist' ? [counter, secret] : [secret, counter];
  const digest = createHash(hash).update(first).update(second).update(sharedInfo).digest();
  const key = Buffer.alloc(bytes, digest);
  digest.fill(0);
  return key;
}
