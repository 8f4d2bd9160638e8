import { createPublicKey, type KeyObject } from 'node:crypto';

export interface HostPublicKey {
  modulus: Buffer;
  exponent: Buffer;
}

/** Where the master key, BDKs and host private keys live. A `reference` is what a backend needs to find a key again. */
export interface Backend {
  /** Encrypts under the master key, binding the result to `context`. */
  wrap(context: string, clear: Buffer): Promise<Buffer>;
  /** Undefined unless `wrapped` was made by `wrap` with this master key and context. */
  unwrap(context: string, wrapped: Buffer): Promise<Buffer | undefined>;

  installBdk(label: string, type: 'bdk-tdes' | 'bdk-aes', bdk: Buffer): Promise<Buffer>;
  installHostKey(label: string, key: KeyObject): Promise<Buffer>;
  generateHostKey(label: string): Promise<{ reference: Buffer; publicKey: HostPublicKey }>;
  erase(reference: Buffer): Promise<void>;

  /** The BDK's one operation: a KSN in, the device's initial key out. */
  initialKeys(type: 'bdk-tdes' | 'bdk-aes', reference: Buffer, bytes: number): (ksn: Buffer) => Promise<Buffer>;
  /** The host key's one operation: raw RSA on a block that is below the modulus. */
  rawRsa(reference: Buffer): (block: Buffer) => Promise<Buffer>;

  /** Throws unless keys can be used now. */
  check(): Promise<void>;
  close(): Promise<void>;
}

export function publicKeyOf(key: KeyObject): HostPublicKey {
  const { n = '', e = '' } = key.export({ format: 'jwk' });
  return { modulus: Buffer.from(n, 'base64url'), exponent: Buffer.from(e, 'base64url') };
}

export function keyObjectOf({ modulus, exponent }: HostPublicKey): KeyObject {
  const key = { kty: 'RSA', n: modulus.toString('base64url'), e: exponent.toString('base64url') };
  return createPublicKey({ key, format: 'jwk' });
}
