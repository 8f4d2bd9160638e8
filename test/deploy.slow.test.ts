import { generateKeyPairSync } from 'node:crypto';
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { KeyroomClient } from '#api';
import { migrations } from '#migrations';
import { serveTcp, SimulatedReader, testCards } from '#simulator';
import { main, root, until } from './support/cli.js';
import { compose, debianPostgres, image, Stack } from './support/compose.js';
import { describeWith } from './support/needs.js';

const base64 = (text) => Buffer.from(text).toString('base64');
const unitFile = join(root, 'deploy/keyroom-station@.service');
const runs = (program) => spawnSync(program, ['--version']).status === 0;

test('the image does not run as root, and no secret is in the compose file or the image', () => {
  expect(image.user).toMatch(/^[1-9]\d*:[1-9]\d*$/);
  const names = [image, ...Object.values(compose.services)].flatMap(({ environment }) => Object.keys(environment));
  expect(names.filter((name) => /(PASSWORD|PIN|_URL|_KEY)$/.test(name))).toEqual([]);
});

describeWith('systemd-analyze', runs('systemd-analyze'))("the station's unit", () => {
  test('is sound', () => {
    const { status, stderr } = spawnSync('systemd-analyze', ['verify', unitFile], { encoding: 'utf8' });
    const complaints = stderr.split('\n').filter((line) => line.includes('keyroom'));
    expect({ status, complaints }).toEqual({ status: 0, complaints: [] });
  });
});

const hasSoftHsm = existsSync(compose.services.kms.environment.KEYROOM_PKCS11_MODULE) && runs('softhsm2-util');
const hasPkcs11 = existsSync(join(root, 'node_modules/pkcs11js'));

describeWith("Debian's PostgreSQL and SoftHSM, and pkcs11js", debianPostgres && hasSoftHsm && hasPkcs11)(
  "the compose file's services, as plain processes",
  services,
);

/** Each step builds on those before it. */
function services() {
  const passphrase = 'a passphrase for a test';
  const factoryKey = generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey;
  const reader = new SimulatedReader({ serial: 'UIC0001', hostKey: factoryKey });
  const swipe = () => ({ payload: reader.swipe(testCards.visa).toString('latin1') });
  let stack, token, gateway, replicas, seen;

  async function up(...names) {
    const started = [];
    for (const name of names) started.push(await stack.start(name));
    return Promise.all(started.map(async (running) => Object.assign(running, await running.document())));
  }
  const call = ({ url }, name, input, as = token) => new KeyroomClient({ url, token: as }).call(name, input);

  beforeAll(async () => {
    stack = new Stack();
    await stack.startPostgres();
    await stack.renew();
  });
  afterAll(() => stack.close());

  test('two replicas that start together on an empty database migrate it once, and ask for init', async () => {
    const results = await Promise.all([stack.run('kms'), stack.run('kms')]);
    expect(results.map(({ json }) => json.code)).toEqual(['not_initialised', 'not_initialised']);
    expect(await stack.sql('SELECT name FROM migrations', 'keyroom')).toHaveLength(migrations.length);
    expect(statSync(stack.box.path('secrets')).mode & 0o777).toBe(0o700);
  });

  test('setup makes the token and the installation, once', async () => {
    const { json } = await stack.run('setup', 'init');
    expect(json).toMatchObject({ environment: 'test', custody: 'pkcs11' });
    ({ token } = json);
    expect((await stack.run('setup', 'init')).json.code).toBe('already_initialised');
  });

  test('two replicas and two workers start together and are healthy, and the workers do the jobs', async () => {
    const all = await up('kms', 'kms', 'worker', 'worker');
    replicas = all.slice(0, 2);
    for (const service of all) await until(service.healthy, 'a health check to pass');
    await expect(call(all[2], 'listKeys', {})).rejects.toMatchObject({ problem: { code: 'worker_only' } });
    await until(() => all.some(({ stderr }) => stderr.includes('audit trail verified')), 'the first verification');
    expect(replicas.filter(({ stderr }) => stderr.includes('audit trail verified'))).toEqual([]);
    const stopped = await all[3].stop();
    expect([stopped.status, all[3].healthy()]).toEqual([0, false]);
  });

  test("the unit's command provisions a reader through one replica, and the other decrypts its swipe", async () => {
    const [first, second] = replicas;
    const pem = factoryKey.export({ type: 'pkcs8', format: 'pem' });
    const profile = 'name: p\nhostKey: host\nacceptHostKeys: [factory]\noutput: dukpt-tdes\ndukpt: { slot1: bdk }\n';
    await call(first, 'createMerchant', { name: 'shop' });
    await call(first, 'importKey', { name: 'factory', type: 'host', file: base64(pem) });
    await call(first, 'generateKey', { name: 'host', type: 'host' });
    await call(first, 'generateKey', { name: 'bdk', type: 'bdk-tdes' });
    await call(first, 'applyProfile', { file: base64(profile) });
    const file = Buffer.from('Serial\nUIC0001\n');
    await call(first, 'createBatch', { name: 'line-1', profile: 'p', merchant: 'shop', file });
    await until(async () => (await call(first, 'getBatch', { name: 'line-1' })).state !== 'importing');
    await stack.box.json('batch approve line-1', { env: { KEYROOM_URL: first.url, KEYROOM_TOKEN: token } });
    const terms = { name: 'gateway', roles: ['merchant'], merchant: 'shop', reveal: true };
    gateway = (await call(first, 'createToken', terms)).token;

    const link = await serveTcp(reader);
    try {
      const [, line] = /^ExecStart=(.*)$/m.exec(readFileSync(unitFile, 'utf8'));
      const program = line.replace('%i', 'line-1').replace('$READERS', link.address).split(' ');
      mkdirSync(stack.box.path('bin'));
      writeFileSync(stack.box.path('bin/keyroom'), `#!/bin/sh\nexec node '${main}' "$@"\n`, { mode: 0o755 });
      const PATH = `${stack.box.path('bin')}:${process.env.PATH}`;
      const station = stack.box.start([], { program, env: { PATH, KEYROOM_URL: first.url, KEYROOM_TOKEN: token } });
      await station.waitFor(() => station.stdout.includes('"outcome":"provisioned"'));
      expect((await station.stop()).status).toBe(0);
    } finally {
      await link.close();
    }

    seen = swipe();
    const answer = { card: { pan: '4111111111111111' }, device: 'UIC0001' };
    expect(await call(second, 'decrypt', seen, gateway)).toMatchObject({ ...answer, replay: false });
    expect(await call(first, 'decrypt', seen, gateway)).toMatchObject({ ...answer, replay: true });
  });

  test('a replica is unhealthy while PostgreSQL is away, and recovers by itself', async () => {
    const [replica] = replicas;
    stack.pgCtl('stop');
    expect(replica.healthy()).toBe(false);
    expect(await call(replica, 'health', {})).toEqual({ ok: true });
    stack.pgCtl('start');
    await until(replica.healthy);
    expect(await call(replica, 'decrypt', swipe(), gateway)).toMatchObject({ replay: false });
  });

  test('a backup is restored into an empty external database, beside the same token', async () => {
    const env = { KEYROOM_URL: replicas[0].url, KEYROOM_TOKEN: token };
    await stack.box.json('backup --out keyroom.backup', { env, input: passphrase });
    expect((await stack.run('setup', 'restore keyroom.backup', passphrase)).json.code).toBe('not_empty');

    await stack.renew(['hsm']);
    expect((await stack.run('setup', 'restore keyroom.backup', passphrase)).json).toMatchObject({ ok: true });
    const [kms] = await up('kms');
    expect(await call(kms, 'decrypt', seen, gateway)).toMatchObject({ device: 'UIC0001', replay: true });
    expect(await call(kms, 'verifyAudit', {})).toMatchObject({ ok: true });
  });

  test("the file's own init line makes a production installation, which is healthy over TLS", async () => {
    await stack.renew();
    const [, init] = /run --rm setup (init .*)/.exec(readFileSync(join(root, 'docker-compose.yml'), 'utf8'));
    expect((await stack.run('setup', init)).json).toMatchObject({ environment: 'production', custody: 'pkcs11' });
    const [kms, worker] = await up('kms', 'worker');
    for (const service of [kms, worker]) await until(service.healthy, 'a health check to pass');
    const env = { KEYROOM_URL: kms.url, KEYROOM_CA_FILE: join(stack.volume('data'), 'tls/ca.pem') };
    expect(await stack.box.json('status', { env })).toMatchObject({ url: expect.stringMatching(/^https:/) });
    expect((await Promise.all([kms.stop(), worker.stop()])).map(({ status }) => status)).toEqual([0, 0]);
  });
}
