import 'reflect-metadata';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { DataSource, DefaultNamingStrategy, MigrationExecutor, type EntityManager } from 'typeorm';
import { migrations } from '#migrations';
import { Log } from '../log.js';
import { conflict, Problem, unavailable } from '../problem.js';
import type { Settings } from '../settings/settings.js';
import { second } from '../time.js';
import { RowAuthenticator, type RowMac } from './authenticated-row.js';
import { allowLongWork } from './connection.js';
import { startEmbeddedPostgres, type EmbeddedPostgres } from './embedded.js';
import { entities } from './entities/index.js';
import { readDatabaseUrl } from './hosts.js';
import { Watchdog } from './watchdog.js';

class SnakeCaseColumns extends DefaultNamingStrategy {
  override columnName(property: string): string {
    return property.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
  }
}

/** Held while the schema changes, so that replicas that start together take turns. */
const migrationLock = 0x4b52_0001;

const poolTimes = { connectionTimeoutMillis: 10_000, idleTimeoutMillis: 60_000 };

export class Database {
  private constructor(
    readonly url: string,
    private readonly source: DataSource,
    private readonly watchdog: Watchdog,
    private readonly embedded: EmbeddedPostgres | undefined,
  ) {}

  /** Connects to DATABASE_URL, or starts the embedded server. The schema is left as it is until `migrate`. */
  static async open(settings: Settings): Promise<Database> {
    let url = settings.databaseUrl;
    let embedded: EmbeddedPostgres | undefined;
    if (url === undefined) ({ url } = embedded = await startEmbeddedPostgres(settings.dataDir));

    let watchdog: Watchdog | undefined;
    try {
      watchdog = new Watchdog(readDatabaseUrl(url), new Log(settings.logLevel));
      // A first host that is silent takes as long to give up on as the pool would wait for a connection.
      await watchdog.findPrimary();
      const source = await new DataSource({
        type: 'postgres',
        driver: pg,
        entities,
        migrations,
        namingStrategy: new SnakeCaseColumns(),
        installExtensions: false,
        logger: 'debug',
        poolSize: settings.databasePool,
        poolErrorHandler: () => undefined,
        extra: { ...poolTimes, Client: watchdog.clientClass({ pipeline: true }) },
      }).initialize();
      source.subscribers.push(new RowAuthenticator());
      return new Database(url, source, watchdog, embedded);
    } catch (error) {
      await watchdog?.close();
      await embedded?.stop();
      const cause = error instanceof Error ? error.message || String((error as NodeJS.ErrnoException).code) : '';
      throw unavailable('database_unavailable', `Cannot connect to PostgreSQL (${cause}). Check DATABASE_URL.`);
    }
  }

  /** True from a failed search for a writable primary until one is found. */
  get down(): boolean {
    return this.watchdog.down;
  }

  /** Throws unless a change could be committed now. */
  async requireWritable(): Promise<void> {
    // In an outage a search can take many seconds, and a probe should not wait for it.
    if (this.down) await Promise.race([this.watchdog.findPrimary(), sleep(second, undefined, { ref: false })]);
    const { obstacle } = this.watchdog;
    if (obstacle) throw unavailable('database_unavailable', `The database ${obstacle}.`);
    await this.watchdog.findPrimary();
    await this.db.query('SELECT 1');
  }

  /** A separate pool, with the same deadlines, that works in another schema. The caller ends it. */
  openPool(searchPath: string, max: number): pg.Pool {
    const pool = new pg.Pool({ ...poolTimes, max, Client: this.watchdog.clientClass({ searchPath }) });
    return pool.on('error', () => undefined);
  }

  /** Outside any transaction, and free to write: for start-up and the job queue. Features get a `Reader`. */
  get db(): EntityManager {
    return this.source.manager;
  }

  /** Until this is called, rows that grant rights can be neither read nor written. */
  authenticateRowsWith(mac: RowMac): void {
    RowAuthenticator.of(this.source).mac = mac;
  }

  /** Brings the schema up to date, or only as far as the first `count` migrations. */
  async migrate(count = migrations.length): Promise<void> {
    await this.exclusively(async () => {
      const applied = await this.appliedMigrations();
      if (applied.some((name) => !migrations.some((known) => known.name === name))) {
        throw conflict('newer_data', 'This database was written by a newer release of Keyroom. Upgrade to open it.');
      }
      if (applied.length >= count) return;
      await this.source.transaction(async (db) => {
        await db.query(allowLongWork);
        const executor = new MigrationExecutor(this.source, db.queryRunner);
        const pending = await executor.getPendingMigrations();
        for (const migration of pending.slice(0, count - applied.length)) await executor.executeMigration(migration);
      });
    });
  }

  async appliedMigrations(db = this.db): Promise<string[]> {
    const [table] = await db.query<{ found: boolean }[]>(`SELECT to_regclass('migrations') IS NOT NULL AS found`);
    if (!table?.found) return [];
    return (await db.query<{ name: string }[]>('SELECT name FROM migrations ORDER BY id')).map(({ name }) => name);
  }

  /** Runs start-up work that no other replica may do at the same time. */
  async exclusively<T>(work: () => Promise<T>): Promise<T> {
    this.watchdog.starting++;
    try {
      return await this.source.transaction(async (db) => {
        await db.query(`${allowLongWork}; SELECT pg_advisory_xact_lock(${migrationLock})`);
        return work();
      });
    } finally {
      this.watchdog.starting--;
    }
  }

  async close(): Promise<void> {
    // In the service, TypeOrmModule has closed the pool already.
    const closing = this.source.isInitialized ? this.source.destroy() : Promise.resolve();
    await closing.finally(() => this.watchdog.close()).finally(() => this.embedded?.stop());
  }
}

const outageCodes =
  /^(08|53|57P|57014|55P03|25P03|25006|40001|40P01|ECONN|EPIPE|ETIMEDOUT|ENOTFOUND|EAI_AGAIN|EHOSTUNREACH|ENETUNREACH)/;
const outageMessages =
  /^(Connection terminated|timeout exceeded when trying|Client (has encountered|was closed)|Query runner already released|Database connection provided by a query runner was already released|Driver not Connected)/;

/** The problem that a database error stands for, if the error is transient. */
export function databaseProblem(error: unknown): Problem | undefined {
  const { code, message } = (error ?? {}) as { code?: unknown; message?: unknown };
  if (code === '23505') return conflict('conflict', 'Another request made the same change at the same time.');
  if (outageCodes.test(String(code)) || outageMessages.test(String(message))) {
    return unavailable('database_unavailable', 'The database is not available. Nothing was released; try again.');
  }
  return undefined;
}
