import {
  createHmac,
  createPrivateKey,
  createPublicKey,
  generateKeyPairSync,
  hkdfSync,
  randomBytes,
  sign,
  type KeyObject,
} from 'node:crypto';
import type { InstallationRecord } from '../database/entities/installation.entity.js';
import { unavailable } from '../problem.js';
import type { Backend } from './backend.js';
import { decryptEnvelope, encryptEnvelope, pack, unpack } from './envelope.js';

type Installation = Pick<InstallationRecord, 'id' | 'environment' | 'rehearsal' | 'custody'>;

/** Binds the keyring to its installation, so that editing the row cannot turn production into test, or a rehearsal into production. */
const contextOf = ({ id, environment, rehearsal, custody }: Installation) =>
  JSON.stringify(['keyring', id, environment, custody, ...(rehearsal ? ['rehearsal'] : [])]);

const newAuditKey = () => generateKeyPairSync('ed25519').privateKey;
const hmac = (key: Buffer, content: Buffer | string) => createHmac('sha256', key).update(content).digest();

/** The service's own keys, which are replaced together with the master key that wraps them. */
export class Keyring {
  readonly auditPublicKey: KeyObject;
  private readonly rowKey: Buffer;
  private readonly cardKeys = new Map<string, Buffer>();

  private constructor(
    private readonly secretsKey: Buffer,
    /** One for each keyring so far. See `fingerprint`. */
    private readonly fingerprintKeys: Buffer[],
    private readonly auditKey: KeyObject,
    /** The public keys of earlier keyrings, oldest first. */
    readonly retiredAuditKeys: KeyObject[],
    /** False in a keyring that release 0.1.0 stored, whose rows have no MAC yet. Storing the keyring again sets it. */
    readonly rowsAuthenticated = true,
  ) {
    this.rowKey = Buffer.from(hkdfSync('sha256', secretsKey, '', 'keyroom rows', 32));
    this.auditPublicKey = createPublicKey(auditKey);
  }

  static generate(): Keyring {
    return new Keyring(randomBytes(32), [randomBytes(32)], newAuditKey(), []);
  }

  static async open(backend: Backend, installation: InstallationRecord): Promise<Keyring | undefined> {
    const packed = await backend.unwrap(contextOf(installation), installation.wrappedSecrets);
    const [secretsKey, fingerprints, key, flags, ...retired] = packed ? unpack(packed) : [];
    if (!secretsKey || !fingerprints || !key) return undefined;
    return new Keyring(
      secretsKey,
      Array.from({ length: fingerprints.length / 32 }, (_, at) => fingerprints.subarray(32 * at, 32 * at + 32)),
      createPrivateKey({ key, format: 'der', type: 'pkcs8' }),
      retired.map((der) => createPublicKey({ key: der, format: 'der', type: 'spki' })),
      flags !== undefined,
    );
  }

  /** Every audit key that the trail has had, oldest first. */
  get auditPublicKeys(): KeyObject[] {
    return [...this.retiredAuditKeys, this.auditPublicKey];
  }

  /** New keys, which cannot be worked out from these. */
  successor(): Keyring {
    return new Keyring(
      randomBytes(32),
      [...this.fingerprintKeys, randomBytes(32)],
      newAuditKey(),
      this.auditPublicKeys,
    );
  }

  async wrap(backend: Backend, installation: Installation): Promise<Buffer> {
    const auditKey = this.auditKey.export({ format: 'der', type: 'pkcs8' });
    const retired = this.retiredAuditKeys.map((key) => key.export({ format: 'der', type: 'spki' }));
    const packed = pack([this.secretsKey, Buffer.concat(this.fingerprintKeys), auditKey, Buffer.of(1), ...retired]);
    return backend.wrap(contextOf(installation), packed).finally(() => packed.fill(0));
  }

  /**
   * Encrypts a secret for the database. `context` names its row, so that it decrypts in no other. List its column in
   * keys/keyed-columns.ts.
   */
  encrypt(context: string, secret: Buffer): Buffer {
    return encryptEnvelope(this.secretsKey, context, secret);
  }

  decrypt(context: string, encrypted: Buffer): Buffer {
    const secret = decryptEnvelope(this.secretsKey, context, encrypted);
    if (!secret) throw unavailable('secret_damaged', `The stored secret of ${context} has been altered.`);
    return secret;
  }

  /** Decrypts a secret with `previous` and encrypts it with this keyring. Undefined if it has been altered. */
  reencrypt(previous: Keyring, context: string, encrypted: Buffer): Buffer | undefined {
    const secret = decryptEnvelope(previous.secretsKey, context, encrypted);
    const renewed = secret && this.encrypt(context, secret);
    secret?.fill(0);
    return renewed;
  }

  /**
   * Each keyring digests the fingerprint of the one before. So a stored fingerprint can be renewed without its key,
   * which may be in a token or destroyed, and the same key is still recognised afterwards.
   */
  fingerprint(material: Buffer): Buffer {
    return this.fingerprintKeys.reduce((digest, key) => hmac(key, digest), material);
  }

  /** Takes a fingerprint that the keyring before this one made. */
  renewFingerprint(fingerprint: Buffer): Buffer {
    return this.fingerprintKeys.slice(-1).reduce((digest, key) => hmac(key, digest), fingerprint);
  }

  /**
   * A card number's fingerprint for one merchant, in hex. Its key comes from the installation's first fingerprint key,
   * which every later keyring and every backup holds, so it never changes.
   */
  cardFingerprint(merchant: string, pan: string): string {
    let key = this.cardKeys.get(merchant);
    if (!key) {
      const [first] = this.fingerprintKeys;
      if (!first) throw new Error('The keyring has no fingerprint key.');
      key = Buffer.from(hkdfSync('sha256', first, '', `keyroom cards ${merchant}`, 32));
      this.cardKeys.set(merchant, key);
    }
    return createHmac('sha256', key).update(pan).digest('hex').slice(0, 32).toUpperCase();
  }

  /**
   * A reader's next session ID, in hex. It is derived and not drawn, so that a restored backup arrives at the ID that the
   * reader was given after that backup was taken.
   */
  sessionId(serial: string, previous: string | undefined): string {
    const key = Buffer.from(hkdfSync('sha256', this.secretsKey, '', 'keyroom session ids', 32));
    return hmac(key, JSON.stringify([serial, previous ?? null]))
      .toString('hex', 0, 8)
      .toUpperCase();
  }

  readonly rowMac = (text: string): Buffer => hmac(this.rowKey, text);

  signAudit(statement: string): Buffer {
    return sign(null, Buffer.from(statement), this.auditKey);
  }
}
