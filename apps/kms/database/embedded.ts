import { spawn, type ChildProcess } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { chown, mkdir, mkdtemp, open, readdir, readFile, rename, rm } from 'node:fs/promises';
import { createServer, type AddressInfo } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { unavailable } from '../problem.js';
import { readDataFile, writeDataFile } from '../settings/data-folder.js';
import { lockFolder } from './folder-lock.js';
import { postgresBinaries, serverAccount } from './postgres-binaries.js';

export interface EmbeddedPostgres {
  url: string;
  stop(): Promise<void>;
}

const passwordFile = 'postgres.password';
const logFile = 'postgres.log';
const serverSettings = [
  'listen_addresses=127.0.0.1',
  'unix_socket_directories=',
  'max_wal_size=2GB',
  'shared_buffers=256MB',
  'jit=off',
  // The default is for spinning disks.
  'random_page_cost=1.1',
  // Failed statements are not logged with their values.
  'log_min_error_statement=panic',
  'log_error_verbosity=terse',
];

export const hasEmbeddedCluster = (dataDir: string) => existsSync(join(dataDir, 'postgres', 'PG_VERSION'));

/** Starts a PostgreSQL of our own in the data folder, on a free loopback port, making the cluster if there is none. */
export async function startEmbeddedPostgres(dataDir: string): Promise<EmbeddedPostgres> {
  await mkdir(dataDir, { recursive: true, mode: 0o700 });
  const unlock = await lockFolder(dataDir);
  try {
    const bin = await postgresBinaries();
    const cluster = join(dataDir, 'postgres');
    if (hasEmbeddedCluster(dataDir)) await stopOrphan(cluster);
    else await createCluster(bin, dataDir, cluster);
    const server = await launch(bin, dataDir, cluster);
    return { url: server.url, stop: () => server.stop().finally(unlock) };
  } catch (error) {
    unlock();
    throw error;
  }
}

/**
 * Runs a PostgreSQL program inside the cluster. The server's account may be unable to enter the folders above it, so
 * the cluster is named through the working directory, which is set before the account changes.
 */
async function runIn(
  cluster: string,
  dataDir: string,
  program: string,
  args: string[],
  input?: number,
): Promise<ChildProcess> {
  const log = await open(join(dataDir, logFile), 'a', 0o600);
  try {
    const path = serverAccount && process.platform === 'linux' ? '/proc/self/cwd' : cluster;
    const child = spawn(program, ['-D', path, ...args], {
      ...serverAccount,
      cwd: cluster,
      env: { LC_ALL: 'C', PATH: process.env.PATH },
      stdio: [input ?? 'ignore', log.fd, log.fd],
      // In its own process group, so that Ctrl-C lets the service finish its work before the database stops.
      detached: true,
    });
    await once(child, 'spawn');
    return child;
  } finally {
    void log.close();
  }
}

/** The cluster is made aside and moved into place, so an interrupted first start leaves nothing half made. */
async function createCluster(bin: string, dataDir: string, cluster: string): Promise<void> {
  for (const entry of await readdir(dataDir)) {
    if (entry.startsWith('postgres-draft-')) {
      await rm(join(dataDir, entry), { recursive: true, force: true, maxRetries: 10 });
    }
  }
  const password = randomBytes(24).toString('hex');
  await writeDataFile(dataDir, passwordFile, password);
  const draft = await mkdtemp(join(dataDir, 'postgres-draft-'));
  if (serverAccount) await chown(draft, serverAccount.uid, serverAccount.gid);

  // initdb wants the password in a file that its account can read; one that is open and has no name serves.
  const secret = await open(join(dataDir, `${passwordFile}.init`), 'w+', 0o600);
  try {
    await rm(join(dataDir, `${passwordFile}.init`));
    await secret.write(password, 0);
    if (serverAccount) await secret.chown(serverAccount.uid, serverAccount.gid);
    const flags = ['--username=keyroom', '--encoding=UTF8', '--locale=C', '--auth=scram-sha-256', '--pwfile=/dev/fd/0'];
    const initdb = await runIn(draft, dataDir, join(bin, 'initdb'), flags, secret.fd);
    const [status] = (await once(initdb, 'exit')) as [number | null];
    if (status !== 0) throw await failure(dataDir, 'could not be created');
  } finally {
    await secret.close();
  }
  await rename(draft, cluster);
}

async function launch(bin: string, dataDir: string, cluster: string): Promise<EmbeddedPostgres> {
  const password = await readDataFile(dataDir, passwordFile);
  if (!password) throw unavailable('database_unavailable', `${join(dataDir, passwordFile)} is missing.`);
  const deadline = Date.now() + 120_000;

  // A killed server's last processes can hold its lock for a moment, and another program can take the port.
  for (let attempt = 1; attempt <= 25; attempt++) {
    const port = await freePort();
    const flags = [...serverSettings, `port=${port}`].flatMap((setting) => ['-c', setting]);
    const server = await runIn(cluster, dataDir, join(bin, 'postgres'), flags);
    const interrupt = () => void server.kill('SIGINT');
    process.once('exit', interrupt);
    const ended = once(server, 'exit').then(() => void process.off('exit', interrupt));
    const stop = () => (interrupt(), ended);

    const url = `postgres://keyroom:${password}@127.0.0.1:${port}/postgres`;
    while (server.exitCode === null && server.signalCode === null && Date.now() < deadline) {
      if (await accepts(url)) return { url, stop };
      await sleep(25);
    }
    await stop();
    if (Date.now() >= deadline) break;
    await sleep(200);
  }
  throw await failure(dataDir, 'did not start');
}

/** Stops a server that outlived a killed Keyroom. The folder's lock is ours, so nobody else is using it. */
async function stopOrphan(cluster: string): Promise<void> {
  const pidFile = join(cluster, 'postmaster.pid');
  const [pidLine, , , port] = ((await readDataFile(cluster, 'postmaster.pid')) ?? '').split('\n');
  const pid = Number(pidLine);
  if (!(pid > 1)) return;

  const stillRuns = () => isServerOn(pid, port);
  if (await stillRuns()) process.kill(pid, 'SIGINT');
  for (let waited = 0; waited < 60_000 && (await stillRuns()); waited += 50) await sleep(50);
  // The ID may now be a zombie's or another program's, and PostgreSQL would take either for a live server.
  if (process.platform === 'linux' && !(await stillRuns())) await rm(pidFile, { force: true });
}

async function isServerOn(pid: number, port: string | undefined): Promise<boolean> {
  const command = await processCommand(pid);
  return command.includes('postgres') && command.includes(`port=${port}`);
}

async function processCommand(pid: number): Promise<string> {
  if (process.platform === 'linux') return readFile(`/proc/${pid}/cmdline`, 'utf8').catch(() => '');
  const ps = spawn('ps', ['-ww', '-o', 'command=', '-p', String(pid)]);
  return (await ps.stdout.toArray()).join('');
}

async function accepts(url: string): Promise<boolean> {
  const client = new pg.Client({ connectionString: url, connectionTimeoutMillis: 2000 });
  client.on('error', () => undefined);
  try {
    await client.connect();
    return true;
  } catch {
    return false;
  } finally {
    await client.end();
  }
}

async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

async function failure(dataDir: string, what: string): Promise<Error> {
  const last = ((await readDataFile(dataDir, logFile)) ?? '').trim().split('\n').slice(-3).join(' ');
  return unavailable('database_unavailable', `The embedded PostgreSQL ${what}: ${last} See ${join(dataDir, logFile)}.`);
}
