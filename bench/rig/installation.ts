import { generateKeyPairSync } from 'node:crypto';
import { mkdtemp, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pg from 'pg';
import { KeyroomClient, type Batch } from '#api';
import { softHsmEnvironment } from '#kms/custody/pkcs11/softhsm';
import { startEmbeddedPostgres, type EmbeddedPostgres } from '#kms/database/embedded';
import { SimulatedReader, type ReaderOptions } from '#simulator';
import { Program, until, type Environment } from './program.js';

export const merchant = 'shop';
/** examples/profile.yaml, which has every section. */
export const profile = 'vending-example';
/** The test key of ANSI X9.24-1, and a second, made-up test key. */
export const bdks = {
  'test-bdk': Buffer.from('0123456789ABCDEFFEDCBA9876543210', 'hex'),
  'test-bdk-2': Buffer.from('89ABCDEF0123456776543210FEDCBA98', 'hex'),
};

const factory = generateKeyPairSync('rsa', { modulusLength: 2048 });
const base64 = (text: string | Buffer) => Buffer.from(text).toString('base64');
const example = (name: string) => readFile(new URL(`../../../examples/${name}`, import.meta.url), 'base64');

export const factoryReader = (options: ReaderOptions) =>
  new SimulatedReader({ hostKey: factory.publicKey, ...options });

export interface Replica {
  program: Program;
  url: string;
  /** Holds every staff role. */
  staff: KeyroomClient;
}

/** A test installation in a temporary folder, with a PostgreSQL of its own. */
export class Installation {
  private static readonly open = new Set<Installation>();
  /** What its commands run with. */
  readonly env: Environment;
  private postgres: Promise<EmbeddedPostgres> | undefined;
  private standby: Promise<EmbeddedPostgres> | undefined;
  private failovers = 0;

  private constructor(readonly folder: string) {
    this.env = { KEYROOM_DATA_DIR: join(folder, 'data'), KEYROOM_CONFIG_DIR: join(folder, 'config') };
  }

  static async create(custody: 'software' | 'pkcs11' = 'software'): Promise<Installation> {
    const made = new Installation(await mkdtemp(join(tmpdir(), 'keyroom-bench-')));
    Installation.open.add(made);
    if (custody === 'pkcs11') Object.assign(made.env, await softHsmEnvironment(join(made.folder, 'softhsm')));
    made.env.DATABASE_URL = await made.startPostgres();
    made.env.KEYROOM_TOKEN = (await made.run(['init', '--json']).document<{ token: string }>()).token;
    return made;
  }

  /** Ends every process that was started, and removes every folder. */
  static async removeAll(): Promise<void> {
    await Program.killAll();
    for (const installation of Installation.open) await installation.remove();
  }

  /** Returns its URL, whose port is new each time. */
  async startPostgres(): Promise<string> {
    return (await (this.postgres = startEmbeddedPostgres(this.databaseFolder()))).url;
  }

  /** A crash is PostgreSQL's immediate shutdown: it writes nothing more, and must recover from its log. */
  async stopPostgres(how: 'cleanly' | 'crash'): Promise<void> {
    const postgres = await this.postgres?.catch(() => undefined);
    this.postgres = undefined;
    if (postgres && how === 'crash') {
      const pid = parseInt(await readFile(join(this.databaseFolder(), 'postgres', 'postmaster.pid'), 'utf8'));
      process.kill(pid, 'SIGQUIT');
    }
    await postgres?.stop();
  }

  /** Starts a second server on what `copy` puts in its folder, and returns its URL. */
  async startStandby(copy: (from: string, to: string) => Promise<void>): Promise<string> {
    await copy(this.databaseFolder(), this.databaseFolder(1));
    return (await (this.standby = startEmbeddedPostgres(this.databaseFolder(1)))).url;
  }

  /** Crashes the primary for good. The standby takes its place here, and has yet to be promoted. */
  async losePrimary(): Promise<void> {
    await this.stopPostgres('crash');
    await rm(this.databaseFolder(), { recursive: true, force: true });
    [this.postgres, this.standby] = [this.standby, undefined];
    this.failovers++;
  }

  private databaseFolder(later = 0): string {
    const number = this.failovers + later;
    return join(this.folder, number === 0 ? 'database' : `database-${number}`);
  }

  /** Runs one statement on its database. */
  async sql<Row extends pg.QueryResultRow>(text: string): Promise<Row[]> {
    const client = new pg.Client(this.env.DATABASE_URL);
    await client.connect();
    return (await client.query<Row>(text).finally(() => client.end())).rows;
  }

  run(args: string[], env: Environment = {}): Program {
    return Program.keyroom(args, { ...this.env, ...env });
  }

  async serve(started?: (program: Program) => void): Promise<Replica> {
    const program = this.run(['serve', '--port', '0', '--json']);
    started?.(program);
    const answer = await program.document<{ url?: string }>();
    const { url } = answer;
    if (!url) throw new Error(`A replica did not start: ${JSON.stringify(answer)}`);
    return { program, url, staff: new KeyroomClient({ url, token: this.env.KEYROOM_TOKEN }) };
  }

  async remove(): Promise<void> {
    Installation.open.delete(this);
    await (await this.standby?.catch(() => undefined))?.stop();
    await this.stopPostgres('crash');
    await rm(this.folder, { recursive: true, force: true, maxRetries: 5 });
  }
}

/** Adds the merchant, and the profile with all that it names. Returns a merchant's token that sees card numbers. */
export async function seedInstallation(staff: KeyroomClient): Promise<string> {
  await staff.call('createMerchant', { name: merchant });
  for (const [name, key] of Object.entries(bdks)) {
    await staff.call('importKey', { name, type: 'bdk-tdes', file: base64(key.toString('hex')) });
  }
  const pem = factory.privateKey.export({ type: 'pkcs8', format: 'pem' });
  await staff.call('importKey', { name: 'test-factory', type: 'host', file: base64(pem) });
  await staff.call('generateKey', { name: 'test-host', type: 'host' });
  await staff.call('generateKey', { name: 'test-wallet', type: 'wallet-symmetry' });
  await staff.call('generateKey', { name: 'test-wallet-merchant', type: 'wallet-merchant' });
  await staff.call('importCaKeys', { name: 'test-ca-keys', file: await example('ca-keys.csv') });
  await staff.call('applyProfile', { file: await example('profile.yaml') });
  const terms = { name: 'gateway', merchant, reveal: true, rateLimit: 1_000_000 };
  return (await staff.call('createToken', { ...terms, roles: ['merchant'] })).token;
}

/** Resolves once every line is stored. */
export async function importBatch(staff: KeyroomClient, name: string, manifest: string): Promise<Batch> {
  await staff.call('createBatch', { name, profile, merchant, file: Buffer.from(manifest) });
  return until(`the import of ${name}`, async () => {
    const batch = await staff.call('getBatch', { name });
    return batch.state === 'importing' ? undefined : batch;
  });
}

export async function openBatch(staff: KeyroomClient, name: string, serials: string[]): Promise<void> {
  const { approval } = await importBatch(staff, name, ['serial', ...serials].join('\n'));
  for await (const { id, digest } of staff.all('listApprovals', { state: 'pending' })) {
    if (id === approval) await staff.call('approve', { id, digest });
  }
}
