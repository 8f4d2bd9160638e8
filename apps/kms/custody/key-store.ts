import { createHash, createPublicKey, type KeyObject, type X509Certificate } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { LRUCache } from 'lru-cache';
import { isExchangeKey, type ExchangeKeyType, type KeptHeader, type KeyType } from '#api';
import { toHex } from '#dukpt';
import { readHostKeyFile, readKeyFile } from '#intake';
import { conflict, invalid, unavailable } from '../problem.js';
import { minute } from '../time.js';
import { publicKeyOf, type Backend, type HostPublicKey } from './backend.js';
import { checkValuesOf } from './check-values.js';
import { Custody } from './custody.js';
import { pack, unpack } from './envelope.js';
import { exchangeIn, openExchangeKey, type OpenedExchangeKey } from './exchange-backend.js';
import { certify, readExchangeKey, specOf, wantedSpec } from './exchange-keys.js';
import {
  isSymmetric,
  keyLength,
  randomKey,
  requireFitForProduction,
  withoutParity,
  type SymmetricType,
} from './key-policy.js';
import { moveReference } from './move-key.js';
import { SoftwareBackend } from './software.js';

/** Authenticated with the material, so that a row cannot be swapped, retyped or made exportable. */
export interface KeyAttributes {
  name: string;
  type: KeyType;
  exportable: boolean;
  acceptOnly: boolean;
  modeOfUse: string;
}

/** What code outside custody holds in place of a key. */
export interface KeyHandle extends KeyAttributes {
  bits: number;
  kcv: string;
  /** Known only while a new AES key is being stored, to compare with its sender's form. */
  legacyKcv?: string;
  fingerprint: Buffer;
  material: Buffer | null;
  header?: KeptHeader | null;
  certificates?: string[] | null;
}

/** A key inside custody. A BDK has no `clear` unless it is exportable. */
export interface OpenedKey {
  clear: Buffer;
  publicKey: HostPublicKey;
  initialKey?: (ksn: Buffer) => Promise<Buffer>;
  rawRsa?: (block: Buffer) => Promise<Buffer>;
  exchange?: OpenedExchangeKey;
}

type OtherAttributes = KeyAttributes & { type: Exclude<KeyType, ExchangeKeyType> };
type ExchangeAttributes = KeyAttributes & { type: ExchangeKeyType };

const none = Buffer.alloc(0);

/** Turns keys into handles and, for the rest of custody, back again. */
@Injectable()
export class KeyStore {
  private readonly opened = new LRUCache<string, Promise<OpenedKey>>({ max: 256, ttl: 5 * minute, ttlAutopurge: true });

  constructor(private readonly custody: Custody) {
    custody.on('forget', () => this.opened.clear());
  }

  async generate(attributes: OtherAttributes, bits?: number): Promise<KeyHandle> {
    const { type, name } = attributes;
    if (isSymmetric(type)) {
      if (bits && bits > 256) throw invalid('wrong_key_length', `A ${type} key cannot have ${bits} bits.`);
      return this.storeSymmetric(attributes, type, randomKey(type, keyLength(type, bits && bits / 8)));
    }
    // Release 0.1.0 passed over a symmetric key's length here.
    if (bits && bits > 256 && bits !== 2048) throw invalid('wrong_key_length', 'A host key has 2048 bits.');
    const { reference, publicKey } = await this.custody.backend.generateHostKey(name);
    return this.storeHost(attributes, reference, publicKey);
  }

  async importFile(attributes: OtherAttributes, file: Buffer, passphrase?: string): Promise<KeyHandle> {
    try {
      const { type } = attributes;
      return await (type === 'host'
        ? this.importHost(attributes, readHostKeyFile(file, passphrase))
        : this.storeSymmetric(attributes, type, readKeyFile(file)));
    } finally {
      file.fill(0);
    }
  }

  /** Its certificate is valid for `days`. */
  async generateExchange(attributes: ExchangeAttributes, bits: number | undefined, days: number): Promise<KeyHandle> {
    const spec = wantedSpec(attributes.type, bits);
    const { reference, publicKey } = await exchangeIn(this.custody.backend).generate(attributes.name, spec);
    return this.storeExchange(attributes, reference, publicKey, days);
  }

  /** `certified` is the key's certificate, or the days for which a new one is valid. */
  async importExchange(
    attributes: ExchangeAttributes,
    file: Buffer,
    passphrase: string | undefined,
    certified: X509Certificate | number,
  ): Promise<KeyHandle> {
    try {
      const key = readExchangeKey(file, attributes.type, passphrase);
      if (typeof certified !== 'number' && !certified.checkPrivateKey(key)) {
        throw invalid('bad_certificate', 'The certificate is not for this private key.');
      }
      const reference = await exchangeIn(this.custody.backend).install(attributes.name, key);
      return await this.storeExchange(attributes, reference, createPublicKey(key), certified);
    } finally {
      file.fill(0);
    }
  }

  /** Only for use inside custody. Wipes `key`. */
  async storeSymmetric(attributes: KeyAttributes, type: SymmetricType, key: Buffer): Promise<KeyHandle> {
    try {
      const bits = keyLength(type, key.length) * 8;
      if (this.custody.production) requireFitForProduction(type, key);
      const { backend, keyring } = this.custody.requireOpen();
      const isBdk = type === 'bdk-tdes' || type === 'bdk-aes';
      const reference = isBdk ? await backend.installBdk(attributes.name, type, key) : none;
      const material = await this.wrap(attributes, [reference, isBdk && !attributes.exportable ? none : key]);
      const checkValues = checkValuesOf(type, key);
      return { ...attributes, bits, ...checkValues, fingerprint: keyring.fingerprint(withoutParity(key)), material };
    } finally {
      key.fill(0);
    }
  }

  /** Only for use inside custody. */
  open(handle: KeyHandle): Promise<OpenedKey> {
    if (!handle.material) throw conflict('key_destroyed', `The key "${handle.name}" has been destroyed.`);
    const id = this.contextOf(handle) + handle.material.toString('latin1', 1, 13);
    let key = this.opened.get(id);
    if (!key) {
      key = this.load(handle);
      this.opened.set(id, key);
      key.catch(() => this.opened.delete(id));
    }
    return key;
  }

  /** A device's initial key: the only secret that custody hands out. */
  async initialKey(bdk: KeyHandle, ksn: Buffer): Promise<Buffer> {
    const { initialKey } = await this.open(bdk);
    if (!initialKey) throw invalid('wrong_key_type', `"${bdk.name}" is a ${bdk.type} key, not a BDK.`);
    return initialKey(ksn);
  }

  /** Only for use inside custody. */
  async openExchange(handle: KeyHandle): Promise<OpenedExchangeKey> {
    const { exchange } = await this.open(handle);
    if (!exchange) throw invalid('wrong_key_type', `"${handle.name}" is a ${handle.type} key, not an exchange key.`);
    return exchange;
  }

  /** Removes what the backend holds beyond the key's row. */
  async erase(handle: KeyHandle): Promise<void> {
    const [reference] = await this.unwrap(handle);
    if (reference?.length) await this.custody.backend.erase(reference);
    this.custody.emit('forget');
  }

  /** The same material under another master key. If that is a token's, a key of software custody moves into the token. */
  async rewrap(handle: KeyHandle, backend: Backend): Promise<Buffer> {
    const [reference = none, ...rest] = await this.unwrap(handle);
    const moves = this.custody.backend instanceof SoftwareBackend && !(backend instanceof SoftwareBackend);
    const there = moves ? await moveReference(handle.type, handle.name, reference, backend) : reference;
    return this.wrap(handle, [there, ...rest], backend);
  }

  private async importHost(attributes: KeyAttributes, key: KeyObject): Promise<KeyHandle> {
    const reference = await this.custody.backend.installHostKey(attributes.name, key);
    return this.storeHost(attributes, reference, publicKeyOf(key));
  }

  private async storeHost(attributes: KeyAttributes, reference: Buffer, { modulus, exponent }: HostPublicKey) {
    return {
      ...attributes,
      bits: modulus.length * 8,
      kcv: toHex(createHash('sha256').update(modulus).digest().subarray(0, 3)),
      fingerprint: this.custody.keyring.fingerprint(modulus),
      material: await this.wrap(attributes, [reference, none, modulus, exponent]),
    };
  }

  private async storeExchange(
    attributes: KeyAttributes,
    reference: Buffer,
    publicKey: KeyObject,
    certified: X509Certificate | number,
  ): Promise<KeyHandle> {
    try {
      const spki = publicKey.export({ format: 'der', type: 'spki' });
      const chain = typeof certified === 'number' ? await certify(attributes.name, publicKey, certified) : [certified];
      return {
        ...attributes,
        bits: specOf(publicKey).bits,
        kcv: toHex(createHash('sha256').update(spki).digest().subarray(0, 3)),
        fingerprint: this.custody.keyring.fingerprint(spki),
        certificates: chain.map((certificate) => certificate.toString()),
        material: await this.wrap(attributes, [reference, none, spki]),
      };
    } catch (error) {
      await this.custody.backend.erase(reference);
      throw error;
    }
  }

  private async load(handle: KeyHandle): Promise<OpenedKey> {
    const [reference = none, clear = none, ...publicParts] = await this.unwrap(handle);
    const [modulus = none, exponent = none] = handle.type === 'host' ? publicParts : [];
    const { backend } = this.custody;
    const { type, bits } = handle;
    return {
      clear,
      publicKey: { modulus, exponent },
      initialKey:
        type === 'bdk-tdes' || type === 'bdk-aes' ? backend.initialKeys(type, reference, bits / 8) : undefined,
      rawRsa: type === 'host' ? backend.rawRsa(reference) : undefined,
      exchange: isExchangeKey(type) ? openExchangeKey(backend, reference, publicParts[0] ?? none) : undefined,
    };
  }

  private async wrap(attributes: KeyAttributes, parts: Buffer[], backend = this.custody.backend): Promise<Buffer> {
    const packed = pack(parts);
    return backend.wrap(this.contextOf(attributes), packed).finally(() => packed.fill(0));
  }

  private async unwrap(handle: KeyHandle): Promise<Buffer[]> {
    const packed = await this.custody.backend.unwrap(this.contextOf(handle), handle.material ?? none);
    if (packed) return unpack(packed);
    throw unavailable('key_damaged', `The stored key "${handle.name}" does not match its record, and is not used.`);
  }

  private contextOf({ name, type, exportable, acceptOnly, modeOfUse }: KeyAttributes): string {
    return JSON.stringify(['key', this.custody.environment, name, type, exportable, acceptOnly, modeOfUse]);
  }
}
