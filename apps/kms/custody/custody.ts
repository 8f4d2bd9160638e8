import { EventEmitter } from 'node:events';
import type { Status } from '#api';
import type { Reader } from '../database/access.js';
import { InstallationRecord, type AutoUnseal } from '../database/entities/installation.entity.js';
import { version } from '../package-root.js';
import { conflict, invalid, Problem, unavailable } from '../problem.js';
import { dataFiles, readDataFile } from '../settings/data-folder.js';
import type { Settings } from '../settings/settings.js';
import { minute } from '../time.js';
import type { Backend } from './backend.js';
import { Keyring } from './keyring.js';
import type { LoginOptions } from './pkcs11/token.js';
import { combineShares, identifyShare } from './shares.js';
import { SoftwareBackend } from './software.js';
import { TokenAccess } from './token-access.js';

/** Shares that do not reach the threshold in this time are forgotten. */
export const shareTimeout = 30 * minute;

/** `byToken` says that a token is unsealing software custody, with nobody present. */
type Preparation = (custody: Custody, byToken: boolean) => Promise<void>;

const setToken = 'Set KEYROOM_PKCS11_MODULE, _TOKEN and _PIN.';

/**
 * Holds this replica's master key and keyring, or is sealed.
 * Emits `forget` whenever keys that were opened or derived must be dropped from memory.
 */
export class Custody extends EventEmitter<{ forget: [] }> {
  private opened: { backend: Backend; keyring: Keyring } | undefined;
  private preparing = false;
  /** Why the token last failed to open this replica. */
  private obstacle = '';
  private readonly shares = new Map<number, Buffer>();
  private shareTimer: NodeJS.Timeout | undefined;

  /** `prepare` runs each time custody opens: after the keys can be used, and before any request or job may use them. */
  constructor(
    private known: InstallationRecord,
    private readonly prepare?: Preparation,
    readonly tokens = new TokenAccess(),
  ) {
    super();
  }

  /** Opens custody from the settings. Software custody in production waits for its shares, unless a token unseals it. */
  static async start(
    installation: InstallationRecord,
    settings: Settings,
    prepare?: Preparation,
    login?: LoginOptions,
  ): Promise<Custody> {
    const custody = new Custody(installation, prepare, new TokenAccess(settings.pkcs11, login));
    if (installation.custody === 'pkcs11') {
      if (!settings.pkcs11) throw invalid('wrong_custody', `This installation uses pkcs11 custody. ${setToken}`);
      await custody.openWithToken();
    } else if (!installation.shares) await custody.open(new SoftwareBackend(await testMasterKey(settings)));
    // If the token fails, the service must still start, to take the shares.
    else await custody.openWithToken().catch(() => undefined);
    return custody;
  }

  /** As this replica last read it. */
  get installation(): Readonly<InstallationRecord> {
    return this.known;
  }

  get autoUnseal(): AutoUnseal | null {
    return this.installation.autoUnseal;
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
    const { environment, rehearsal, custody, shares } = this.installation;
    const progress = shares && { given: this.shares.size, threshold: shares.threshold, total: shares.digests.length };
    return { version, environment, rehearsal, custody, sealed: this.sealed, shares: progress };
  }

  requireOpen(): { backend: Backend; keyring: Keyring } {
    if (this.opened && !this.preparing) return this.opened;
    const advice =
      this.installation.custody === 'software'
        ? 'Its custodians open it with `keyroom unseal`.'
        : `Its keys have moved into a token.${this.tokens.configured ? '' : ` ${setToken} Then start it again.`}`;
    throw unavailable('sealed', `The service is sealed. ${advice}${this.obstacle}`);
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

  /** Opens custody if the token holds its master key, or the key that unseals it. Otherwise it does nothing. */
  async openWithToken(): Promise<void> {
    const { installation, autoUnseal, tokens } = this;
    if (this.opened || !tokens.configured) return;
    try {
      if (installation.custody === 'pkcs11') await this.open(await tokens.connect(installation), installation);
      else if (autoUnseal?.wrapped)
        await this.open(await tokens.unwrapMasterKey(installation, autoUnseal), installation, true);
    } catch (error) {
      if (error instanceof Problem) this.obstacle = ` ${error.message}`;
      throw error;
    }
  }

  /** `backend` is closed unless it is used: custody may have opened, or been sealed again, since `installation` was read. */
  async open(backend: Backend, installation = this.installation, byToken = false): Promise<void> {
    const keyring = await Keyring.open(backend, installation).catch(async (error: unknown) => {
      await backend.close();
      throw error;
    });
    if (!keyring || this.opened || supersedes(this.installation, installation)) {
      await backend.close();
      if (keyring) return;
      throw conflict('wrong_master_key', 'The master key does not belong to this database.');
    }
    this.obstacle = '';
    this.forgetShares();
    this.opened = { backend, keyring };
    this.preparing = true;
    try {
      await this.prepare?.(this, byToken);
    } catch (error) {
      await this.close();
      throw error;
    } finally {
      this.preparing = false;
    }
  }

  /** Seals this replica if another has sealed the service, replaced the master key or moved the keys into a token. */
  async follow(db: Reader): Promise<void> {
    if (this.installation.custody === 'pkcs11') return;
    const latest = await db.findOneByOrFail(InstallationRecord, { id: this.installation.id });
    const known = this.installation;
    if (!known.shares && latest.custody === 'software') return;
    if (!supersedes(latest, known)) {
      if (!supersedes(known, latest)) this.known.autoUnseal = latest.autoUnseal;
      return;
    }
    this.known = latest;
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
    this.known = installation;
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

const supersedes = (later: InstallationRecord, earlier: InstallationRecord) =>
  later.sealCount > earlier.sealCount || later.masterGeneration > earlier.masterGeneration;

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
