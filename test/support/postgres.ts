import { execFileSync, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { chownSync, cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pg from 'pg';
import { postgresBinaries, serverAccount } from '#kms/database/postgres-binaries';
import { loadSettings } from '#kms/settings';
import { until } from './cli.js';

/** No test crashes this server, so it need not reach the disk. Tests that do crash one start their own. */
const serverSettings = [
  ...['fsync=off', 'full_page_writes=off', 'wal_level=minimal', 'max_wal_senders=0', 'autovacuum=off'],
  ...['listen_addresses=127.0.0.1', 'unix_socket_directories=', 'jit=off', 'random_page_cost=1.1'],
];

async function freePort() {
  const listener = createServer().listen(0, '127.0.0.1');
  await once(listener, 'listening');
  const { port } = listener.address();
  await once(listener.close(), 'close');
  return port;
}

async function query(url, text) {
  const client = new pg.Client(url);
  await client.connect();
  return client.query(text).finally(() => client.end());
}

/** Its input closes when this process ends, however that happens. It then stops the server and removes its files. */
const keeper = '"$@" 2>../log & read -r _; kill -QUIT $!; wait; cd ..; rm -rf cluster log password; rmdir "$0"';

async function startServer() {
  const bin = await postgresBinaries();
  const folder = mkdtempSync(join(tmpdir(), 'keyroom-postgres-'));
  const password = randomBytes(16).toString('hex');
  writeFileSync(join(folder, 'password'), password);
  const cwd = join(folder, 'cluster');
  mkdirSync(cwd);
  for (const path of serverAccount ? [folder, cwd, join(folder, 'password')] : []) {
    chownSync(path, serverAccount.uid, serverAccount.gid);
  }
  // The server's account may be unable to enter the folders above this one, so they are not named.
  const cluster = ['-D', serverAccount && process.platform === 'linux' ? '/proc/self/cwd' : cwd];
  const options = { ...serverAccount, cwd, env: { LC_ALL: 'C', PATH: process.env.PATH } };
  const flags = ['--username=keyroom', '--encoding=UTF8', '--locale=C', '--auth=scram-sha-256', '--pwfile=../password'];
  execFileSync(join(bin, 'initdb'), [...cluster, ...flags, '--no-sync'], options);

  const port = await freePort();
  const settings = [...serverSettings, `port=${port}`].flatMap((setting) => ['-c', setting]);
  const command = ['-c', keeper, folder, join(bin, 'postgres'), ...cluster, ...settings];
  const server = spawn('sh', command, { ...options, detached: true, stdio: ['pipe', 'ignore', 'ignore'] });
  server.unref();
  server.stdin.unref();

  const urlOf = (database) => `postgres://keyroom:${password}@127.0.0.1:${port}/${database}`;
  const run = (text) => query(urlOf('postgres'), text);
  await until(() => run('SELECT').catch(() => false), `PostgreSQL, whose log is in ${folder}`);
  return { urlOf, run };
}

let starting;
/** One for each of Jest's workers, so a test never sees the locks of a file that runs beside it. */
const server = () => (starting ??= startServer());
let databases = 0;

/** A data folder and a database on the worker's server: the two places where an installation lives. */
export class Storage {
  readonly folder = mkdtempSync(join(tmpdir(), 'keyroom-kms-'));
  private readonly name = `test_${++databases}`;
  databaseUrl: string;

  /** Empty, or a copy of a storage that no service has open. */
  static async create(original?: Storage) {
    const { urlOf, run } = await server();
    const storage = new Storage();
    await run(`CREATE DATABASE ${storage.name} TEMPLATE ${original?.name ?? 'template0'} STRATEGY file_copy`);
    if (original) cpSync(original.folder, storage.folder, { recursive: true });
    storage.databaseUrl = urlOf(storage.name);
    return storage;
  }

  settings(env = {}) {
    const variables = { KEYROOM_LOG_LEVEL: 'silent', DATABASE_URL: this.databaseUrl, ...env };
    return loadSettings(variables, { dataDir: this.folder, port: 0 });
  }

  /** For a storage that is only copied, and lasts as long as the worker. */
  removeOnExit() {
    process.once('exit', () => rmSync(this.folder, { recursive: true, force: true }));
  }

  async remove() {
    rmSync(this.folder, { recursive: true, force: true });
    await (await server()).run(`DROP DATABASE IF EXISTS ${this.name} WITH (FORCE)`);
  }
}
