// A real PostgreSQL behind a loopback relay that can fall silent. Each test waits for a state; the soak reports the times.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { system, Trail } from '#kms/audit/trail';
import { Database } from '#kms/database/database';
import { serverAccount } from '#kms/database/postgres-binaries';
import { Relay } from '../bench/rig/relay.js';
import { Sandbox, until } from './support/cli.js';
import { pan, raw, startForDecryption, track2 } from './support/decryption.js';
import { refusal, TestKms } from './support/kms.js';
import { describeWith } from './support/needs.js';

const sandbox = new Sandbox();
const unavailable = { status: 503, code: 'database_unavailable' };
let kms: TestKms;
let direct: URL;
let dba: pg.Client;
const cleanUps = [];

beforeAll(async () => {
  ({ kms } = await startForDecryption());
  direct = new URL(kms.settings.databaseUrl);
  // No other process may take the jobs or free the locks of the replica under test.
  await kms.service.close();
  await (dba = new pg.Client(direct.href)).connect();
});

afterEach(async () => {
  for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
});

afterAll(async () => {
  await dba.end();
  await sandbox.close();
  await kms.close();
});

async function relayed() {
  const relay = await Relay.open();
  relay.target = Number(direct.port);
  cleanUps.push(() => relay.close());
  return relay;
}

const through = (...hosts) => direct.href.replace(direct.host, hosts.map(({ port }) => `127.0.0.1:${port}`).join());

function clientsOf(url) {
  const [staff, shop] = [kms.client(kms.token, url), kms.client(kms.shop.options.token, url)];
  const swipe = () => shop.call('decrypt', raw(track2));
  const ready = () => staff.call('ready', {}).catch(() => false);
  return { staff, swipe, ready, serves: () => until(() => swipe().catch(() => false), 'a decryption') };
}

async function replica(databaseUrl = direct.href, workers = false) {
  const service = await kms.replica({ databaseUrl }, { workers });
  cleanUps.push(() => service.close());
  return { service, ...clientsOf(service.url) };
}

async function command(DATABASE_URL = direct.href) {
  const running = await sandbox.serve(kms.folder, { env: { DATABASE_URL } });
  cleanUps.push(() => running.stop('SIGKILL'));
  return { running, ...clientsOf(sandbox.env.KEYROOM_URL) };
}

async function makesReport(staff) {
  const { id } = await staff.call('createReport', { kind: 'key-inventory', format: 'csv' });
  await until(async () => (await staff.call('getReport', { id })).state === 'ready', 'the report');
}

/** Leaves a swipe's transaction holding the trail's lock, with `fault` done to it just before it got that. */
async function caughtWithTheLock(swipe, fault) {
  await dba.query('BEGIN; SELECT FROM audit_head FOR UPDATE');
  const answer = refusal(swipe());
  const waiting = `SELECT pg_stat_clear_snapshot() FROM pg_locks
    WHERE NOT granted AND pg_backend_pid() = ANY(pg_blocking_pids(pid))`;
  await until(async () => (await dba.query(waiting)).rowCount, 'a wait for the lock');
  fault();
  await dba.query('COMMIT');
  return { answer };
}

test("silent connections are replaced, the job queue's too, and the lock that one held is freed", async () => {
  const relay = await relayed();
  const { staff, swipe, serves } = await replica(through(relay), true);
  const { answer } = await caughtWithTheLock(swipe, () => relay.silence());
  expect(await answer).toMatchObject(unavailable);
  expect(await serves()).toMatchObject({ card: { pan } });
  await until(
    () =>
      makesReport(staff).then(
        () => true,
        () => false,
      ),
    'a job',
  );
  expect(await staff.call('verifyAudit', {})).toMatchObject({ ok: true });
});

test('while the database is silent, swipes and readiness get 503, and SIGTERM ends the process', async () => {
  const relay = await relayed();
  const { running, staff, swipe } = await command(through(relay));
  await swipe();
  relay.deaf = true;
  relay.silence();
  const answers = await Promise.all([refusal(swipe()), refusal(staff.call('ready', {}))]);
  expect(answers).toMatchObject([unavailable, unavailable]);
  expect(await staff.call('health', {})).toEqual({ ok: true });
  expect(await running.stop()).toMatchObject({ status: 0 });
});

test('SIGTERM ends a process that has not yet noticed the silence', async () => {
  const relay = await relayed();
  const { running } = await command(through(relay));
  relay.deaf = true;
  relay.silence();
  expect(await running.stop()).toMatchObject({ status: 0 });
});

test('of several hosts, the one that answers is used, at the start and after a failure', async () => {
  const [closed, first, second] = [await relayed(), await relayed(), await relayed()];
  closed.target = undefined;
  const { swipe, serves, ready } = await replica(through(closed, first, second));
  await swipe();
  first.deaf = true;
  first.silence();
  expect(await serves()).toMatchObject({ card: { pan } });
  expect(await until(ready)).toEqual({ ok: true });
});

test.each([
  ['the server', 'SYSTEM', 'SELECT pg_reload_conf()'],
  [
    'the database',
    'DATABASE %',
    'SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()',
  ],
])('while %s is read-only the answer is 503, and afterwards it serves', async (_, scope, apply) => {
  const alter = `ALTER ${scope.replace('%', direct.pathname.slice(1))}`;
  const { staff, swipe, serves, ready } = await replica();
  await dba.query('SET default_transaction_read_only = off');
  await dba.query(`${alter} SET default_transaction_read_only = on`);
  try {
    await dba.query(apply);
    await until(async () => !(await ready()), 'readiness to fail');
    expect(await refusal(swipe())).toMatchObject(unavailable);
    expect(await refusal(staff.call('ready', {}))).toMatchObject(unavailable);
  } finally {
    await dba.query(`${alter} RESET default_transaction_read_only`);
    await dba.query('SELECT pg_reload_conf()');
  }
  expect(await serves()).toMatchObject({ card: { pan } });
  expect(await until(ready)).toEqual({ ok: true });
});

test("a frozen replica loses the trail's lock and the shared locks, releases nothing, and serves once it thaws", async () => {
  const [frozen, other] = await Promise.all([command(), replica()]);
  const { answer } = await caughtWithTheLock(frozen.swipe, () => frozen.running.child.kill('SIGSTOP'));
  expect(await other.swipe()).toMatchObject({ card: { pan } });
  frozen.running.child.kill('SIGCONT');
  expect(await answer).toMatchObject(unavailable);
  await frozen.serves();

  // Stopped while it waits for a table, it has the shared locks and not the trail's.
  await dba.query('BEGIN; LOCK merchants IN SHARE MODE');
  const change = refusal(frozen.staff.call('createMerchant', { name: 'never' }));
  const waiting = `SELECT FROM pg_locks WHERE NOT granted AND relation = 'merchants'::regclass`;
  await until(async () => (await dba.query(waiting)).rowCount, 'a wait for the table');
  frozen.running.child.kill('SIGSTOP');
  await dba.query('COMMIT');
  await other.service.get(Trail).change(system, () => undefined, { exclusive: true });
  frozen.running.child.kill('SIGCONT');
  expect(await change).toMatchObject(unavailable);
  expect(await other.staff.call('verifyAudit', {})).toMatchObject({ ok: true });
});

test('long work under the lock is left to finish, and those that wait for it are not ready meanwhile', async () => {
  const [worker, other] = await Promise.all([replica(), replica()]);
  let answer;
  await worker.service.get(Trail).change(system, async (change) => {
    await change.lockHead();
    answer = other.swipe();
    // Each is longer than a frozen replica or a silent connection is given: first in the server, then in the service.
    await change.db.query('SELECT pg_sleep(5)');
    await Promise.all([sleep(5000), until(async () => !(await other.ready()), 'readiness to fail')]);
  });
  expect(await answer).toMatchObject({ card: { pan } });
  expect(await until(other.ready)).toEqual({ ok: true });
});

test('?options= reaches the server and overrules a deadline, and jobs still run', async () => {
  const { service, staff } = await replica(`${direct.href}?options=-c%20lock_timeout%3D45s&application_name=kms`, true);
  const settings = `SELECT current_setting('lock_timeout') AS lock, current_setting('statement_timeout') AS statement,
    current_setting('application_name') AS name`;
  expect(await service.get(Database).db.query(settings)).toEqual([
    { lock: '45s', statement: '10min', name: expect.stringMatching(/^kms /) },
  ]);
  await makesReport(staff);
});

const pgbouncer = '/usr/sbin/pgbouncer';

describeWith('PgBouncer (pgbouncer)', !spawnSync(pgbouncer, ['--version']).error)('through PgBouncer', () => {
  test('in session mode it serves, runs jobs, and frees the lock of a frozen replica', async () => {
    const spare = await Relay.open();
    const { port } = spare;
    spare.close();
    chmodSync(sandbox.folder, 0o755);
    sandbox.write('users.txt', `"${direct.username}" "${direct.password}"\n`);
    const settings = [
      ...['[databases]', `* = host=127.0.0.1 port=${direct.port}`, '[pgbouncer]', 'pool_mode = session'],
      ...['listen_addr = 127.0.0.1', `listen_port = ${port}`, 'unix_socket_dir =', 'default_pool_size = 40'],
      ...['auth_type = scram-sha-256', 'auth_file = users.txt'],
    ];
    const file = sandbox.write('pgbouncer.ini', `${settings.join('\n')}\n`);
    const pooler = spawn(pgbouncer, [file], { ...serverAccount, cwd: sandbox.folder });
    const ended = once(pooler, 'close');
    cleanUps.push(() => (pooler.kill('SIGKILL'), ended));
    let log = '';
    pooler.stderr.on('data', (text) => (log += text));
    await until(() => log.includes('process up'), 'PgBouncer');

    const [frozen, other] = await Promise.all([command(through({ port })), replica(through({ port }), true)]);
    await makesReport(other.staff);
    const { answer } = await caughtWithTheLock(frozen.swipe, () => frozen.running.child.kill('SIGSTOP'));
    expect(await other.swipe()).toMatchObject({ card: { pan } });
    frozen.running.child.kill('SIGCONT');
    expect(await answer).toMatchObject(unavailable);
  });
});
