import {
  createPrivateKey,
  createPublicKey,
  diffieHellman,
  generateKeyPair,
  privateDecrypt,
  sign,
  type KeyObject,
} from 'node:crypto';
import { promisify } from 'node:util';
import type { Backend } from './backend.js';
import { curveOf, type ExchangeKeySpec } from './exchange-keys.js';
import { Pkcs11Backend } from './pkcs11/backend.js';
import { TokenExchange } from './pkcs11/exchange.js';

/** The private halves of exchange keys. A `reference` is as in `Backend`, which also erases it. */
export interface ExchangeBackend {
  generate(label: string, spec: ExchangeKeySpec): Promise<{ reference: Buffer; publicKey: KeyObject }>;
  install(label: string, key: KeyObject): Promise<Buffer>;
  /** ECDH: the x coordinate, at the curve's full width. */
  agree(reference: Buffer, peer: KeyObject): Promise<Buffer>;
  /** PKCS#1 v1.5 with SHA-256. */
  sign(reference: Buffer, message: Buffer): Promise<Buffer>;
  /** OAEP with SHA-256. Undefined if the ciphertext does not open. */
  decrypt(reference: Buffer, ciphertext: Buffer): Promise<Buffer | undefined>;
}

/** In software custody, a reference is the key itself. */
export const softwareKey = (reference: Buffer) => createPrivateKey({ key: reference, format: 'der', type: 'pkcs8' });

export async function newPrivateKey({ type, bits }: ExchangeKeySpec): Promise<KeyObject> {
  const generate = promisify(generateKeyPair);
  const pair =
    type === 'exchange-ec' ? generate('ec', { namedCurve: curveOf(bits) }) : generate('rsa', { modulusLength: bits });
  return (await pair).privateKey;
}

const inSoftware: ExchangeBackend = {
  async generate(label, spec) {
    const key = await newPrivateKey(spec);
    return { reference: await this.install(label, key), publicKey: createPublicKey(key) };
  },
  install: (_label, key) => Promise.resolve(key.export({ format: 'der', type: 'pkcs8' })),
  agree: (reference, publicKey) => Promise.resolve(diffieHellman({ privateKey: softwareKey(reference), publicKey })),
  sign: (reference, message) => promisify(sign)('sha256', message, softwareKey(reference)),
  decrypt(reference, ciphertext) {
    const key = softwareKey(reference);
    try {
      return Promise.resolve(privateDecrypt({ key, oaepHash: 'sha256' }, ciphertext));
    } catch {
      return Promise.resolve(undefined);
    }
  },
};

export const exchangeIn = (backend: Backend): ExchangeBackend =>
  backend instanceof Pkcs11Backend ? new TokenExchange(backend) : inSoftware;

/** The operations of `ExchangeBackend`, for one key. */
export type OpenedExchangeKey = ReturnType<typeof openExchangeKey>;

export function openExchangeKey(backend: Backend, reference: Buffer, spki: Buffer) {
  const exchange = exchangeIn(backend);
  return {
    publicKey: createPublicKey({ key: spki, format: 'der', type: 'spki' }),
    agree: (peer: KeyObject) => exchange.agree(reference, peer),
    sign: (message: Buffer) => exchange.sign(reference, message),
    decrypt: (ciphertext: Buffer) => exchange.decrypt(reference, ciphertext),
  };
}
