import { createHmac, createPrivateKey, createPublicKey, generateKeyPairSync, hkdfSync, randomBytes } from 'node:crypto';
import type { KeyObject } from 'node:crypto';
import { sign } from 'node:crypto';
import { unavailable } from '../problem.js';
import type { Backend } from './backend.js';
import { openEnvelope, pack, sealEnvelope, unpack } from './envelope.js';
import type { InstallationRecord } from './records.js';

type Installation = Pick<InstallationRecord, 'id' | 'environment' | 'custody'>;

/** Binds the keyring to its installation, so that editing the row cannot turn production into test. */
const contextOf = ({ id, environment, custody }: Installation) => JSON.stringify(['keyring', id, environment, custody]);

/** The service's own keys. They stay the same when the master key that wraps them changes. */
export class Keyring {
  readonly auditPublicKey: KeyObject;
  private readonly rowKey: Buffer;

  private constructor(
    private readonly secretsKey: Buffer,
    private readonly fingerprintKey: Buffer,
    private readonly auditKey: KeyObject,
    /** False in a keyring that release 0.1.0 stored, whose rows have no MAC yet. Storing the keyring again sets it. */
    readonly rowsAuthenticated = true,
  ) {
    this.rowKey = Buffer.from(hkdfSync('sha256', secretsKey, '', 'keyroom rows', 32));
    this.auditPublicKey = createPublicKey(auditKey);
  }

  static generate(): Keyring {
    return new Keyring(randomBytes(32), randomBytes(32), generateKeyPairSync('ed25519').privateKey);
  }

  static async open(backend: Backend, installation: InstallationRecord): Promise<Keyring | undefined> {
    const packed = await backend.unwrap(contextOf(installation), installation.wrappedSecrets);
    const [secretsKey, fingerprintKey, key, flags] = packed ? unpack(packed) : [];
    if (!secretsKey || !fingerprintKey || !key) return undefined;
    return new Keyring(
      secretsKey,
      fingerprintKey,
      createPrivateKey({ key, format: 'der', type: 'pkcs8' }),
      flags !== undefined,
    );
  }

  wrap(backend: Backend, installation: Installation): Promise<Buffer> {
    const auditKey = this.auditKey.export({ format: 'der', type: 'pkcs8' });
    return backend.wrap(contextOf(installation), pack([this.secretsKey, this.fingerprintKey, auditKey, Buffer.of(1)]));
  }

  /** Encrypts a secret for the database. `context` names its row, so that it opens nowhere else. */
  seal(context: string, secret: Buffer): Buffer {
    return sealEnvelope(this.secretsKey, context, secret);
  }

  unseal(context: string, sealed: Buffer): Buffer {
    const secret = openEnvelope(this.secretsKey, context, sealed);
    if (!secret) throw unavailable('secret_damaged', `The stored secret of ${context} has been altered.`);
    return secret;
  }

  fingerprint(material: Buffer): Buffer {
    return createHmac('sha256', this.fingerprintKey).update(material).digest();
  }

  readonly rowMac = (text: string): Buffer => createHmac('sha256', this.rowKey).update(text).digest();

  signAudit(statement: string): Buffer {
    return sign(null, Buffer.from(statement), this.auditKey);
  }
}
