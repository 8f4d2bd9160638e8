import { randomBytes, type KeyObject } from 'node:crypto';
import type { Template } from 'pkcs11js';
import { aesInitialKeyBlocks, initialKeyBlock, maskedBdk } from '#dukpt';
import type { Pkcs11Settings } from '../../settings/settings.js';
import type { Backend } from '../backend.js';
import { joinEnvelope, newNonce, splitEnvelope } from '../envelope.js';
import { returnCode, Token, type Session, type TokenIdentity } from './token.js';

/** A token cannot XOR a key, so a TDES BDK is two objects: itself, and its masked twin under this ID. */
const twinOf = (id: Buffer) => Buffer.concat([id, Buffer.of(1)]);

/** What tokens answer when a GCM tag does not match; SoftHSM 2.6 gives the last. */
const tagMismatch = ['CKR_ENCRYPTED_DATA_INVALID', 'CKR_AEAD_DECRYPT_FAILED', 'CKR_GENERAL_ERROR'];

/** Keys as sensitive, unextractable token objects. A reference is an object's CKA_ID. */
export class Pkcs11Backend implements Backend {
  private constructor(
    private readonly token: Token,
    private readonly masterId: Buffer,
  ) {}

  /** Connects to the token that holds this installation's master key, or with `create`, makes that key in it. */
  static async connect(settings: Pkcs11Settings, installation: string, create = false): Promise<Pkcs11Backend> {
    const token = new Token(settings);
    const backend = new Pkcs11Backend(token, Buffer.from(installation.replaceAll('-', ''), 'hex'));
    try {
      if (create) await backend.generateMasterKey();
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

  wrap(context: string, clear: Buffer) {
    const { api } = this.token;
    return this.token.use((session) => {
      const nonce = newNonce();
      api.C_EncryptInit(session, this.gcm(context, nonce), this.token.find(session, this.masterId));
      return joinEnvelope(nonce, api.C_Encrypt(session, clear, Buffer.alloc(clear.length + 32)));
    });
  }

  async unwrap(context: string, wrapped: Buffer) {
    const { api } = this.token;
    const parts = splitEnvelope(wrapped);
    if (!parts) return undefined;
    return this.token.use((session) => {
      api.C_DecryptInit(session, this.gcm(context, parts.nonce), this.token.find(session, this.masterId));
      try {
        return api.C_Decrypt(session, parts.ciphertext, Buffer.alloc(parts.ciphertext.length));
      } catch (error) {
        if (tagMismatch.includes(returnCode(error))) return undefined;
        throw error;
      }
    });
  }

  installBdk(label: string, type: 'bdk-tdes' | 'bdk-aes', bdk: Buffer) {
    const { api, ck } = this.token;
    return this.token.use((session) => {
      const id = randomBytes(16);
      const create = (objectId: Buffer, value: Buffer) =>
        api.C_CreateObject(session, [
          ...this.sensitive(ck.CKO_SECRET_KEY, type === 'bdk-tdes' ? ck.CKK_DES2 : ck.CKK_AES, objectId, label),
          ...this.only(ck.CKA_ENCRYPT),
          { type: ck.CKA_VALUE, value },
        ]);
      create(id, bdk);
      if (type === 'bdk-tdes') {
        const twin = maskedBdk(bdk);
        create(twinOf(id), twin);
        twin.fill(0);
      }
      return id;
    });
  }

  installHostKey(label: string, key: KeyObject) {
    const { api, ck } = this.token;
    const { n, e, d, p, q, dp, dq, qi } = key.export({ format: 'jwk' });
    const numbers: [number, string | undefined][] = [
      [ck.CKA_MODULUS, n],
      [ck.CKA_PUBLIC_EXPONENT, e],
      [ck.CKA_PRIVATE_EXPONENT, d],
      [ck.CKA_PRIME_1, p],
      [ck.CKA_PRIME_2, q],
      [ck.CKA_EXPONENT_1, dp],
      [ck.CKA_EXPONENT_2, dq],
      [ck.CKA_COEFFICIENT, qi],
    ];
    return this.token.use((session) => {
      const id = randomBytes(16);
      api.C_CreateObject(session, [
        ...this.privateKey(id, label),
        ...numbers.map(([type, value = '']) => ({ type, value: Buffer.from(value, 'base64url') })),
      ]);
      return id;
    });
  }

  generateHostKey(label: string) {
    const { api, ck } = this.token;
    return this.token.use(async (session) => {
      const reference = randomBytes(16);
      const exponent = Buffer.of(1, 0, 1);
      const { publicKey } = await api.C_GenerateKeyPairAsync(
        session,
        { mechanism: ck.CKM_RSA_PKCS_KEY_PAIR_GEN },
        // The modulus is a secret here, so the public half is never stored.
        [
          { type: ck.CKA_TOKEN, value: false },
          { type: ck.CKA_PRIVATE, value: true },
          { type: ck.CKA_MODULUS_BITS, value: 2048 },
          { type: ck.CKA_PUBLIC_EXPONENT, value: exponent },
        ],
        this.privateKey(reference, label),
      );
      const [attribute] = api.C_GetAttributeValue(session, publicKey, [{ type: ck.CKA_MODULUS }]);
      api.C_DestroyObject(session, publicKey);
      return { reference, publicKey: { modulus: attribute?.value ?? Buffer.alloc(0), exponent } };
    });
  }

  erase(reference: Buffer) {
    return this.token.use((session) => {
      for (const id of [reference, twinOf(reference)]) {
        for (const object of this.token.search(session, id)) this.token.api.C_DestroyObject(session, object);
      }
    });
  }

  initialKeys(type: 'bdk-tdes' | 'bdk-aes', reference: Buffer, bytes: number) {
    const { CKM_AES_ECB, CKM_DES3_ECB } = this.token.ck;
    const id = Buffer.from(reference);
    return (ksn: Buffer) =>
      this.token.use((session) =>
        type === 'bdk-aes'
          ? this.encrypt(session, CKM_AES_ECB, id, aesInitialKeyBlocks(ksn, bytes)).subarray(0, bytes)
          : Buffer.concat(
              [id, twinOf(id)].map((half) => this.encrypt(session, CKM_DES3_ECB, half, initialKeyBlock(ksn))),
            ),
      );
  }

  rawRsa(reference: Buffer) {
    const { api, ck } = this.token;
    const id = Buffer.from(reference);
    return (block: Buffer) =>
      this.token.use((session) => {
        api.C_SignInit(session, { mechanism: ck.CKM_RSA_X_509 }, this.token.find(session, id));
        return api.C_SignAsync(session, block, Buffer.alloc(block.length));
      });
  }

  async check() {
    await this.wrap('check', Buffer.alloc(16));
  }

  close() {
    return this.token.close();
  }

  private async generateMasterKey(): Promise<void> {
    const { api, ck } = this.token;
    await this.token.use((session) =>
      api.C_GenerateKey(session, { mechanism: ck.CKM_AES_KEY_GEN }, [
        ...this.sensitive(ck.CKO_SECRET_KEY, ck.CKK_AES, this.masterId, 'master'),
        ...this.only(ck.CKA_ENCRYPT, ck.CKA_DECRYPT),
        { type: ck.CKA_VALUE_LEN, value: 32 },
      ]),
    );
  }

  private encrypt(session: Session, mechanism: number, id: Buffer, blocks: Buffer): Buffer {
    this.token.api.C_EncryptInit(session, { mechanism }, this.token.find(session, id));
    return this.token.api.C_Encrypt(session, blocks, Buffer.alloc(blocks.length));
  }

  private gcm(context: string, iv: Buffer) {
    const { CKM_AES_GCM, CK_PARAMS_AES_GCM_v240: type } = this.token.ck;
    return { mechanism: CKM_AES_GCM, parameter: { type, iv, ivBits: 96, aad: Buffer.from(context), tagBits: 128 } };
  }

  private sensitive(objectClass: number, keyType: number, id: Buffer, label: string): Template {
    const { ck } = this.token;
    return [
      { type: ck.CKA_CLASS, value: objectClass },
      { type: ck.CKA_KEY_TYPE, value: keyType },
      { type: ck.CKA_ID, value: id },
      { type: ck.CKA_LABEL, value: `keyroom ${label}` },
      { type: ck.CKA_TOKEN, value: true },
      { type: ck.CKA_PRIVATE, value: true },
      { type: ck.CKA_SENSITIVE, value: true },
      { type: ck.CKA_EXTRACTABLE, value: false },
    ];
  }

  /** A secret key's permitted uses. Tokens allow most by default. */
  private only(...uses: number[]): Template {
    const { CKA_ENCRYPT, CKA_DECRYPT, CKA_SIGN, CKA_VERIFY, CKA_WRAP, CKA_UNWRAP, CKA_DERIVE } = this.token.ck;
    const all = [CKA_ENCRYPT, CKA_DECRYPT, CKA_SIGN, CKA_VERIFY, CKA_WRAP, CKA_UNWRAP, CKA_DERIVE];
    return all.map((type) => ({ type, value: uses.includes(type) }));
  }

  private privateKey(id: Buffer, label: string): Template {
    const { ck } = this.token;
    return [
      ...this.sensitive(ck.CKO_PRIVATE_KEY, ck.CKK_RSA, id, label),
      { type: ck.CKA_SIGN, value: true },
      { type: ck.CKA_DECRYPT, value: false },
      { type: ck.CKA_UNWRAP, value: false },
    ];
  }
}
