import { createReadStream } from 'node:fs';
import { open } from 'node:fs/promises';
import { createInterface } from 'node:readline';
import { MigrationExecutor, type EntityManager } from 'typeorm';
import { migrations } from '#migrations';
import { system, Trail } from '../audit/trail.js';
import { Custody } from '../custody/custody.js';
import { allowLongWork } from '../database/connection.js';
import { Database } from '../database/database.js';
import { InstallationRecord } from '../database/entities/installation.entity.js';
import { conflict, invalid } from '../problem.js';
import { dataFiles, readDataFile, writeDataFile } from '../settings/data-folder.js';
import type { Settings } from '../settings/settings.js';
import { backedUpTables, backupFormat, decrypt, type Header } from './format.js';

export interface Restored extends Pick<Header, 'createdAt' | 'environment' | 'custody' | 'events'> {
  rehearsal: boolean;
  warnings: string[];
}

const damaged = () => invalid('backup_damaged', 'The backup is damaged or cut short. Nothing was restored.');

/** Brings a backup up in an empty database, migrated to this release, whole or not at all. */
export async function restore(settings: Settings, path: string, passphrase: string): Promise<Restored> {
  const lines = await readLines(path, passphrase);
  try {
    const header = readHeader((await lines.next()).value);
    const database = await Database.open(settings);
    try {
      await requireEmpty(database, header, settings);
      await database.migrate(header.migrations.length);
      // Custody is not open here, so the event is unsigned until the service next signs one.
      await new Trail(database, new Custody(new InstallationRecord())).change(system, async (change) => {
        await change.db.query(allowLongWork);
        await loadTables(change.db, lines);
        await migrateWithin(change.db);
        await change.db.query('UPDATE installation SET restored = true');
        for (const name of Object.values(dataFiles)) {
          const content = header.files[name];
          if (content !== undefined) await writeDataFile(settings.dataDir, name, content);
        }
        change.record({ kind: 'backup.restored', detail: { backupTime: header.createdAt, events: header.events } });
        change.invalidateCaches();
      });
      const pendingKeys = await database.db.query<{ name: string }[]>(`SELECT name FROM keys WHERE state = 'pending'`);
      const { createdAt, environment, rehearsal = false, custody, events } = header;
      return { createdAt, environment, rehearsal, custody, events, warnings: warningsFor(header, pendingKeys) };
    } finally {
      await database.close();
    }
  } finally {
    await lines.return(undefined);
  }
}

async function readLines(path: string, passphrase: string): Promise<AsyncGenerator<string, undefined>> {
  const file = await open(path);
  const { buffer } = await file.read(Buffer.alloc(21), 0, 21, 0).finally(() => file.close());
  if (buffer.toString() !== 'age-encryption.org/v1') throw invalid('not_a_backup', `${path} is not a Keyroom backup.`);
  const content = await decrypt(createReadStream(path), passphrase).catch(() => {
    throw invalid('wrong_passphrase', 'That is not the passphrase of this backup, or its first lines are damaged.');
  });
  return (async function* (): AsyncGenerator<string, undefined> {
    try {
      yield* createInterface({ input: content, crlfDelay: Infinity });
    } catch {
      throw damaged();
    } finally {
      content.destroy();
    }
  })();
}

function readHeader(line: string | undefined): Header {
  if (!line?.startsWith('{"keyroomBackup":')) throw damaged();
  const header = JSON.parse(line) as Header;
  if (header.keyroomBackup > backupFormat || header.migrations.some((name, at) => migrations[at]?.name !== name)) {
    throw conflict(
      'newer_data',
      `The backup is from a newer release of Keyroom (${header.version}). Upgrade to restore it.`,
    );
  }
  return header;
}

async function requireEmpty(database: Database, header: Header, { dataDir }: Settings): Promise<void> {
  const applied = await database.appliedMigrations();
  const installed = applied.length > 0 && (await database.db.query<unknown[]>('SELECT FROM installation')).length > 0;
  const master = await readDataFile(dataDir, dataFiles.masterKey);
  const otherMaster = master !== undefined && master !== (header.files[dataFiles.masterKey] ?? master);
  if (installed || otherMaster || applied.length > header.migrations.length) {
    throw conflict('not_empty', 'Restore needs a new data folder and an empty database, without `keyroom init`.');
  }
}

async function loadTables(db: EntityManager, lines: AsyncIterable<string>): Promise<void> {
  const tables = await backedUpTables(db);
  // The migrations put a first row in these.
  await db.query('DELETE FROM audit_head; DELETE FROM decryptions_counted');
  let table: string | undefined;
  let ended = false;
  for await (const line of lines) {
    if (line.startsWith('[') && table) {
      await db.query(`INSERT INTO "${table}" SELECT * FROM json_populate_recordset(NULL::"${table}", $1)`, [line]);
    } else if (line === '{"end":true}') ended = true;
    else if (!(table = tables.find((name) => line === JSON.stringify({ table: name })))) throw damaged();
  }
  if (!ended) throw damaged();

  const counters = await db.query<{ table: string; column: string }[]>(
    `SELECT table_name AS table, column_name AS column FROM information_schema.columns
     WHERE table_schema = current_schema() AND column_default LIKE 'nextval(%'`,
  );
  for (const { table, column } of counters) {
    await db.query(`SELECT setval(pg_get_serial_sequence($1, $2), max("${column}")) FROM "${table}"`, [table, column]);
  }
  await db.query('ANALYZE');
}

/** TypeORM leaves a transaction that it did not start alone. */
async function migrateWithin({ dataSource, queryRunner }: EntityManager): Promise<void> {
  await new MigrationExecutor(dataSource, queryRunner).executePendingMigrations();
}

function warningsFor({ createdAt, environment, custody }: Header, pendingKeys: { name: string }[]): string[] {
  const keys =
    custody === 'pkcs11'
      ? ['The keys are not in the backup: the service needs the same PKCS#11 token, or a clone of it.']
      : environment === 'production'
        ? ['The service starts sealed, and opens with the shares that were current when the backup was made.']
        : [];
  return [
    ...keys,
    `Readers keyed since ${createdAt} are unknown here. Run each again: it keeps its key, and goes back on record.`,
    'Tokens, stations, users, keys and devices that were withdrawn since then are back. Withdraw them again.',
    'Ranges of device numbers are on hold, as numbers may have been given since. See: keyroom key range list.',
    'A key that was waiting to be destroyed is kept. Ask again to destroy it.',
    'Logins, open ceremonies, waiting requests and unused enrolment codes have ended.',
    ...pendingKeys.map(
      ({ name }) =>
        `The key ${name} waits for approval. If it has been used since, approve it. ` +
        'If its request has ended, ask again: keyroom key request-again.',
    ),
  ];
}
