import { randomBytes, type KeyObject } from 'node:crypto';
import { aesInitialKeyBlocks, initialKeyBlock } from '#dukpt';
import { Problem, unavailable } from '../../problem.js';
import type { Backend } from '../backend.js';
import { decryptEnvelope, derivedFormat, encryptEnvelope, newNonce, splitEnvelope } from '../envelope.js';
import { TokenError } from './cryptoki.js';
import { encryptBlocks, installAesKey, installHostKey, installTdesBdk, makeMasterKey, rawRsa, twinOf } from './keys.js';
import type { Session } from './session.js';
import { isSoftHsm, type Token, type TokenIdentity } from './token.js';

/** CKR_ENCRYPTED_DATA_INVALID, CKR_AEAD_DECRYPT_FAILED and CKR_SIGNATURE_INVALID: a GCM tag did not match. */
const tagMismatch = [0x40, 0x35, 0xc0];

/** The CKA_ID of an installation's master key. */
export const masterIdOf = (installation: string) => Buffer.from(installation.replaceAll('-', ''), 'hex');

/** Keys as sensitive, unextractable token objects. A reference is an object's CKA_ID. It closes its token. */
export class Pkcs11Backend implements Backend {
  /** How the IDs of new keys start. See `Arrival`. */
  idPrefix: Buffer = Buffer.alloc(0);

  /** By key: a harmless use of each key that the token has failed to use, for `check` to try again. */
  private readonly failing = new Map<string, (session: Session) => Promise<unknown>>();
  private checkValue: Buffer | undefined;

  /** With `temporary`, every key is a session object. */
  constructor(
    readonly token: Token,
    private readonly masterId: Buffer,
    readonly temporary = false,
  ) {}

  /** Uses the token that holds this master key, or with `create`, makes that key in it unless it is there. */
  static async connect(token: Token, masterId: Buffer, create = false): Promise<Pkcs11Backend> {
    const backend = new Pkcs11Backend(token, masterId);
    try {
      if (create) {
        await backend.generateMasterKey();
        await backend.check();
        // Nothing may depend on the key until it has outlasted a connection.
        await token.disconnect();
      }
      await backend.check();
    } catch (error) {
      await token.close();
      throw error;
    }
    return backend;
  }

  get identity(): TokenIdentity {
    return this.token.identity;
  }

  /** The CKA_ID for a new key. */
  newId(): Buffer {
    return Buffer.concat([this.idPrefix, randomBytes(16)], 16);
  }

  generateMasterKey(label = 'master'): Promise<void> {
    return this.token.use(async (session) => {
      const present = await session.search([{ type: session.ck.CKA_ID, value: this.masterId }]);
      if (present.length === 0) await makeMasterKey(session, { ...this.place(label), id: this.masterId });
    });
  }

  async wrap(context: string, clear: Buffer) {
    const nonce = newNonce();
    const key = await this.envelopeKey(nonce);
    const wrapped = encryptEnvelope(key, context, clear, { format: derivedFormat, nonce });
    key.fill(0);
    return wrapped;
  }

  async unwrap(context: string, wrapped: Buffer) {
    const parts = splitEnvelope(wrapped, derivedFormat);
    if (!parts) return this.unwrapInToken(context, wrapped);
    const key = await this.envelopeKey(parts.nonce);
    const clear = decryptEnvelope(key, context, wrapped, derivedFormat);
    key.fill(0);
    return clear;
  }

  installBdk(label: string, type: 'bdk-tdes' | 'bdk-aes', bdk: Buffer) {
    return this.token.use(async (session) => {
      const place = this.place(label);
      await (type === 'bdk-tdes' ? installTdesBdk : installAesKey)(session, bdk, place);
      return place.id;
    });
  }

  installHostKey(label: string, key: KeyObject) {
    return this.token.use(async (session) => {
      const place = this.place(label);
      await installHostKey(session, key, place);
      return place.id;
    });
  }

  generateHostKey(label: string) {
    return this.token.use(async (session) => {
      const place = this.place(label);
      return { reference: place.id, publicKey: await installHostKey(session, undefined, place) };
    });
  }

  erase(reference: Buffer) {
    this.failing.delete(reference.toString('hex'));
    return this.token.use(async (session) => {
      for (const id of [reference, twinOf(reference)]) await session.erase(id);
    });
  }

  initialKeys(type: 'bdk-tdes' | 'bdk-aes', reference: Buffer, bytes: number) {
    const id = Buffer.from(reference);
    const ids = type === 'bdk-aes' ? [id] : [id, twinOf(id)];
    const encrypt = (session: Session, data: Buffer) =>
      encryptBlocks(session, type === 'bdk-aes' ? 'aes' : 'tdes', ids, data);
    return async (ksn: Buffer) => {
      const data = type === 'bdk-aes' ? aesInitialKeyBlocks(ksn, bytes) : initialKeyBlock(ksn);
      return (await this.serve(id, encrypt, data)).subarray(0, bytes);
    };
  }

  rawRsa(reference: Buffer) {
    const id = Buffer.from(reference);
    return (block: Buffer) => this.serve(id, (session, data) => rawRsa(session, id, data), block);
  }

  /** The master key must give the answer that it gave at first, and a key that the token failed to use must work again. */
  async check() {
    try {
      const value = await this.envelopeKey(Buffer.alloc(12));
      if (!value.equals((this.checkValue ??= value))) {
        throw unavailable('hsm_unavailable', `The token "${this.identity.label}" gives wrong answers.`);
      }
      for (const [name, attempt] of this.failing) {
        await this.token.use(attempt).catch((error: unknown) => {
          if (!(error instanceof Problem && error.code === 'hsm_key_missing')) throw error;
        });
        this.failing.delete(name);
      }
    } catch (error) {
      this.token.restart();
      throw error;
    }
  }

  close() {
    return this.token.close();
  }

  private place(label: string) {
    return { id: this.newId(), label, temporary: this.temporary };
  }

  private async serve(id: Buffer, operation: (session: Session, data: Buffer) => Promise<Buffer>, data: Buffer) {
    try {
      return await this.token.use((session) => operation(session, data));
    } catch (error) {
      const harmless = randomBytes(data.length).fill(0, 0, 1);
      this.failing.set(id.toString('hex'), (session) => operation(session, harmless));
      throw error;
    }
  }

  /**
   * Each envelope has its own key, which the token derives from the nonce with two blocks of AES, as tokens differ too
   * much over GCM. The blocks end in counters far beyond any that GCM under the same master key has used.
   */
  private envelopeKey(nonce: Buffer): Promise<Buffer> {
    const blocks = Buffer.concat([nonce, Buffer.from('KEY1'), nonce, Buffer.from('KEY2')]);
    return this.token.use((session) => encryptBlocks(session, 'aes', [this.masterId], blocks));
  }

  /** Release 0.1.0 ran GCM in the token, under the master key itself. */
  private async unwrapInToken(context: string, wrapped: Buffer): Promise<Buffer | undefined> {
    const parts = splitEnvelope(wrapped);
    if (!parts) return undefined;
    const { CKM_AES_GCM, CK_PARAMS_AES_GCM_v240: type } = this.token.ck;
    const parameter = { type, iv: parts.nonce, ivBits: 96, aad: Buffer.from(context), tagBits: 128 };
    const { ciphertext: data } = parts;
    return this.token.use(async (session) => {
      const key = await session.find(this.masterId);
      const mechanism = { mechanism: CKM_AES_GCM, parameter };
      return session.perform({ kind: 'Decrypt', mechanism, key, data, bytes: data.length }).catch((error: unknown) => {
        if (!(error instanceof TokenError) || error.call !== 'C_DecryptAsync') throw error;
        // SoftHSM 2.6 has no code of its own for a bad tag. From any other token, this one is a fault.
        const softHsm = error.returnCode === 'CKR_GENERAL_ERROR' && isSoftHsm(this.identity);
        if (softHsm || tagMismatch.includes(error.number)) return undefined;
        throw error;
      });
    });
  }
}
