import { EventEmitter } from 'node:events';
import type { Status } from '#api';
import type { Reader } from '../database/access.js';
import { InstallationRecord } from '../database/entities/installation.entity.js';
import { version } from '../package-root.js';
import { conflict, invalid, unavailable } from '../problem.js';
import { dataFiles, readDataFile } from '../settings/data-folder.js';
import type { Settings } from '../settings/settings.js';
import { minute } from '../time.js';
import type { Backend } from './backend.js';
import { Keyring } from './keyring.js';
import { masterIdOf, Pkcs11Backend } from './pkcs11/backend.js';
import { Token } from './pkcs11/token.js';
import { combineShares, identifyShare } from './shares.js';
import { SoftwareBackend } from './software.js';

/** Shares that do not reach the threshold in this time are forgotten. */
export const shareTimeout = 30 * minute;

type Preparation = (custody: Custody) => Promise<void>;

/**
 * Holds this replica's master key and keyring, or is sealed.
 * Emits `forget` whenever keys that were opened or derived must be dropped from memory.
 */
export class Custody extends EventEmitter<{ forget: [] }> {
  private opened: { backend: Backend; keyring: Keyring } | undefined;
  private preparing = false;
  private readonly shares = new Map<number, Buffer>();
  private shareTimer: NodeJS.Timeout | undefined;

  /** `prepare` runs each time custody opens: after the keys can be used, and before any request or job may use them. */
  constructor(
    private installation: InstallationRecord,
    private readonly prepare?: Preparation,
  ) {
    super();
  }

  /** Opens custody from the settings, unless it is software custody in production, which waits for its shares. */
  static async start(installation: InstallationRecord, settings: Settings, prepare?: Preparation): Promise<Custody> {
    const custody = new Custody(installation, prepare);
    if ((installation.custody === 'pkcs11') !== (settings.pkcs11 !== undefined)) {
      const advice = settings.pkcs11 ? 'Unset' : 'Set';
      throw invalid(
        'wrong_custody',
        `This installation uses ${installation.custody} custody. ${advice} KEYROOM_PKCS11_MODULE, _TOKEN and _PIN.`,
      );
    }
    if (settings.pkcs11)
      await custody.open(await Pkcs11Backend.connect(new Token(settings.pkcs11), masterIdOf(installation.id)));
    else if (!installation.shares) await custody.open(new SoftwareBackend(await testMasterKey(settings)));
    return custody;
  }

  get environment(): Status['environment'] {
    return this.installation.environment;
  }

  get production(): boolean {
    return this.environment === 'production';
  }

  get sealed(): boolean {
    return this.opened === undefined || this.preparing;
  }

  /** Counts the master keys, and so the keyrings, that the installation has had. */
  get generation(): number {
    return this.installation.masterGeneration;
  }

  get backend(): Backend {
    return (this.opened ?? this.requireOpen()).backend;
  }

  get keyring(): Keyring {
    return (this.opened ?? this.requireOpen()).keyring;
  }

  status(): Status {
    const { environment, custody, shares } = this.installation;
    const progress = shares && { given: this.shares.size, threshold: shares.threshold, total: shares.digests.length };
    return { version, environment, custody, sealed: this.sealed, shares: progress };
  }

  requireOpen(): { backend: Backend; keyring: Keyring } {
    if (this.opened && !this.preparing) return this.opened;
    throw unavailable('sealed', 'The service is sealed. Its custodians open it with `keyroom unseal`.');
  }

  requireShares(): NonNullable<InstallationRecord['shares']> {
    if (this.installation.shares) return this.installation.shares;
    throw conflict('no_shares', 'Only software custody in production has a master key in shares.');
  }

  /** Takes one share and says which it was. The share that reaches the threshold opens custody. */
  async addShare(text: string): Promise<number> {
    const digests = this.requireShares();
    const { share, number } = identifyShare(text, digests);
    if (this.opened) return number;
    if (this.shares.has(number)) throw conflict('share_repeated', `Share ${number} has been given. Give another.`);

    this.shares.set(number, share);
    this.shareTimer ??= setTimeout(() => this.forgetShares(), shareTimeout).unref();
    if (this.shares.size >= digests.threshold) {
      const master = await combineShares([...this.shares.values()]);
      this.forgetShares();
      await this.open(new SoftwareBackend(master)).finally(() => master.fill(0));
    }
    return number;
  }

  /** Proves that shares are genuine by opening the keyring with them. Their stored digests could have been forged. */
  async requireCurrentShares(shares: Buffer[]): Promise<void> {
    const wrong = invalid('wrong_share', 'These shares do not make the current master key.');
    const master = await combineShares(shares).catch(() => undefined);
    if (master?.length !== 32) throw wrong;
    const backend = new SoftwareBackend(master);
    master.fill(0);
    const keyring = await Keyring.open(backend, this.installation).finally(() => backend.close());
    if (!keyring) throw wrong;
  }

  async open(backend: Backend): Promise<void> {
    const keyring = await Keyring.open(backend, this.installation);
    if (!keyring) {
      await backend.close();
      throw conflict('wrong_master_key', 'The master key does not belong to this database.');
    }
    this.opened = { backend, keyring };
    this.preparing = true;
    try {
      await this.prepare?.(this);
    } catch (error) {
      await this.close();
      throw error;
    } finally {
      this.preparing = false;
    }
  }

  /** Seals this replica if another has sealed the service or replaced the master key. */
  async follow(db: Reader): Promise<void> {
    if (!this.installation.shares) return;
    const latest = await db.findOneByOrFail(InstallationRecord, { id: this.installation.id });
    const known = this.installation;
    if (latest.sealCount <= known.sealCount && latest.masterGeneration <= known.masterGeneration) return;
    this.installation = latest;
    await this.close();
  }

  /** Throws if the service was sealed through another replica, and this one has yet to follow. */
  requireNotSealedSince({ sealCount }: InstallationRecord): void {
    if (sealCount > this.installation.sealCount)
      throw unavailable('sealed', 'The service was sealed during this request.');
  }

  /** Switches to the new master key, once this replica has committed the rotation. */
  adopt(installation: InstallationRecord, backend: Backend, keyring: Keyring): void {
    void this.close();
    this.installation = installation;
    this.opened = { backend, keyring };
  }

  async close(): Promise<void> {
    const backend = this.opened?.backend;
    this.opened = undefined;
    this.forgetShares();
    this.emit('forget');
    await backend?.close();
  }

  private forgetShares(): void {
    for (const share of this.shares.values()) share.fill(0);
    this.shares.clear();
    clearTimeout(this.shareTimer);
    this.shareTimer = undefined;
  }
}

async function testMasterKey({ masterKey, dataDir }: Settings): Promise<Buffer> {
  const hex = masterKey ?? (await readDataFile(dataDir, dataFiles.masterKey));
  if (hex === undefined) {
    throw unavailable(
      'no_master_key',
      `${dataDir} has no ${dataFiles.masterKey}. Use the data folder of \`keyroom init\`, or set KEYROOM_MASTER_KEY_FILE.`,
    );
  }
  const master = Buffer.from(hex.trim(), 'hex');
  if (master.length !== 32) throw conflict('wrong_master_key', `${dataFiles.masterKey} in ${dataDir} is damaged.`);
  return master;
}
