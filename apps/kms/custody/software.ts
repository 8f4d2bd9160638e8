import { constants, createPrivateKey, generateKeyPair, privateDecrypt, type KeyObject } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { promisify } from 'node:util';
import { deriveAesInitialKey, initialKeyDeriver } from '#dukpt';
import { unavailable } from '../problem.js';
import { publicKeyOf, type Backend } from './backend.js';
import { decryptEnvelope, encryptEnvelope } from './envelope.js';

/** Keys in this process's memory. A reference is the key itself, so the database holds it under the master key. */
export class SoftwareBackend implements Backend {
  private master: Buffer | undefined;

  constructor(master: Buffer) {
    this.master = Buffer.from(master);
  }

  async wrap(context: string, clear: Buffer) {
    return Promise.resolve(encryptEnvelope(this.masterKey(), context, clear));
  }

  async unwrap(context: string, wrapped: Buffer) {
    return Promise.resolve(decryptEnvelope(this.masterKey(), context, wrapped));
  }

  /** The one way for the master key to leave: under a token's key, for automatic unsealing. */
  async wrapMasterKey(keeper: Backend, context: string) {
    const master = Buffer.from(this.masterKey());
    return keeper.wrap(context, master).finally(() => master.fill(0));
  }

  installBdk(_label: string, _type: string, bdk: Buffer) {
    return Promise.resolve(Buffer.from(bdk));
  }

  installHostKey(_label: string, key: KeyObject) {
    return Promise.resolve(key.export({ format: 'der', type: 'pkcs8' }));
  }

  async generateHostKey(label: string) {
    const { privateKey } = await promisify(generateKeyPair)('rsa', { modulusLength: 2048 });
    return { reference: await this.installHostKey(label, privateKey), publicKey: publicKeyOf(privateKey) };
  }

  /** Clearing the key's row erases it. */
  erase() {
    return Promise.resolve();
  }

  initialKeys(type: 'bdk-tdes' | 'bdk-aes', reference: Buffer) {
    const bdk = Buffer.from(reference);
    const derive = type === 'bdk-tdes' ? initialKeyDeriver(bdk) : (ksn: Buffer) => deriveAesInitialKey(bdk, ksn);
    return (ksn: Buffer) => Promise.resolve(derive(ksn));
  }

  rawRsa(reference: Buffer) {
    const key = createPrivateKey({ key: reference, format: 'der', type: 'pkcs8' });
    return async (block: Buffer) => {
      // Node has no asynchronous raw RSA, and a batch of a thousand swipes must not shut other requests out.
      await nextTurn();
      return privateDecrypt({ key, padding: constants.RSA_NO_PADDING }, block);
    };
  }

  check() {
    return Promise.resolve();
  }

  close() {
    this.master?.fill(0);
    this.master = undefined;
    return Promise.resolve();
  }

  /** A request that began before sealing must not go on with a wiped key. */
  private masterKey(): Buffer {
    if (!this.master) throw unavailable('sealed', 'The service was sealed during this request.');
    return this.master;
  }
}
