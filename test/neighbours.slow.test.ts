// What one caller does must not shut out or hold up another.
import { createHash, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { connect as connectTls } from 'node:tls';
import { createAuthority, issueServerCertificate, newKeyPair } from '#kms/access/certificates';
import { BackupController } from '#kms/backup/backup.controller';
import { BackupService } from '#kms/backup/backup.service';
import { RefusalRecorder } from '#kms/bootstrap/refusal-recorder';
import { RateLimiter } from '#kms/http/rate-limiter';
import { ReportsService } from '#kms/reports/reports.service';
import { until } from './support/cli.js';
import { refusal, TestKms } from './support/kms.js';

const passphrase = 'a placeholder passphrase';
let kms: TestKms;

beforeAll(async () => {
  kms = await TestKms.start();
});
afterEach(() => jest.restoreAllMocks());
afterAll(() => kms.close());

const refusals = async (operation) =>
  (await kms.events({ kind: 'request.refused' }))
    .map(({ detail }) => detail)
    .filter((each) => each.operation === operation);

test('a dead token is limited and counted, and logins and unsealing from its address go on', async () => {
  const replica = await kms.replica();
  const [dead, anonymous] = [kms.client('revoked', replica.url), kms.client(undefined, replica.url)];
  const retry = async () => (await refusal(dead.call('listKeys', {}))).status;
  expect(await retry()).toBe(401);
  expect(await refusals('listKeys')).toHaveLength(1);
  for (let count = 1; count < 25; count++) expect(await retry()).toBe(401);

  // One more request takes an hour's allowance.
  const { take } = RateLimiter.prototype;
  jest.spyOn(RateLimiter.prototype, 'take').mockImplementationOnce(function (who, rate) {
    take.call(this, who, rate, rate * 3600);
  });
  expect([await retry(), await retry()]).toEqual([401, 429]);
  const login = await refusal(anonymous.call('login', { name: 'nobody', password: passphrase, code: '000000' }));
  const unseal = await refusal(anonymous.call('unseal', { share: 'none' }));
  expect([login.status, unseal.status]).not.toContain(429);

  await replica.close();
  const events = await refusals('listKeys');
  const counted = events.filter(({ repeats }) => repeats);
  expect(events.length - counted.length).toBe(5);
  expect(counted.reduce((sum, { repeats }) => sum + repeats, 0)).toBe(21);
  expect(counted[0]).toMatchObject({ code: 'unauthenticated', address: '127.0.0.1', from: expect.any(String) });
});

test('after a quiet minute, a refusal has an event of its own again', async () => {
  const retry = () => refusal(kms.client('revoked').call('listUsers', {}));
  for (let count = 0; count < 6; count++) await retry();
  for (let minutes = 0; minutes < 2; minutes++) await kms.service.get(RefusalRecorder).recordCounts();
  await retry();
  expect((await refusals('listUsers')).map(({ repeats }) => repeats).slice(-2)).toEqual([1, undefined]);
});

describe('the PROXY protocol', () => {
  const request = 'GET /v1/merchants HTTP/1.1\r\nHost: kms\r\nConnection: close\r\n\r\n';
  const header = (address) => `PROXY TCP4 ${address} 192.0.2.1 50000 8420\r\n`;
  const lastAddress = async () => (await refusals('listMerchants')).at(-1).address;
  const behind = async (more = {}) => {
    const { proxyFrom } = kms.storage.settings({ KEYROOM_PROXY_FROM: '127.0.0.1/32, ::1' });
    return Number(new URL((await kms.replica({ proxyFrom, ...more })).url).port);
  };
  const send = (port, bytes, localAddress = '127.0.0.1') => {
    const socket = connect({ host: '127.0.0.1', port, localAddress });
    socket.write(bytes);
    return text(socket).catch(() => '');
  };

  test('a named balancer must send the header, and nobody else may', async () => {
    const port = await behind();
    expect(await send(port, header('192.0.2.7') + request)).toMatch(/^HTTP\/1.1 401/);
    expect(await lastAddress()).toBe('192.0.2.7');
    expect(await send(port, request)).toBe('');
    expect(await send(port, header('192.0.2.8') + request, '127.0.0.2')).toMatch(/^HTTP\/1.1 400/);
    expect(await send(port, request, '127.0.0.2')).toMatch(/^HTTP\/1.1 401/);
    expect(await lastAddress()).toBe('127.0.0.2');
  });

  test('TLS follows the header, also in the same packet', async () => {
    const [authority, pair] = await Promise.all([createAuthority(randomUUID()), newKeyPair()]);
    const cert = issueServerCertificate(authority, ['localhost'], pair.publicKey);
    const socket = connect(await behind({ tls: { cert, key: pair.privateKey } }), '127.0.0.1');
    await once(socket, 'connect');
    socket.write(header('192.0.2.9'));
    const secure = connectTls({ socket, ca: authority.certificate, servername: 'localhost' });
    secure.write(request);
    expect(await text(secure)).toMatch(/^HTTP\/1.1 401/);
    expect(await lastAddress()).toBe('192.0.2.9');
  });

  test('a setting that is not an address is named', () => {
    for (const KEYROOM_PROXY_FROM of ['balancer.example', '192.0.2.0/33']) {
      expect(() => kms.storage.settings({ KEYROOM_PROXY_FROM })).toThrow('KEYROOM_PROXY_FROM: expected addresses');
    }
  });
});

test('two backups go at once, one that is paused is cut off, and only a whole one is recorded as made', async () => {
  const backups = kms.service.get(BackupService);
  const held = [];
  while (held.length < 2) held.push(await backups.make({ name: 'admin' }, passphrase, () => true));
  expect(await refusal(kms.staff.open('backup', { passphrase }))).toMatchObject({ status: 503, code: 'backup_busy' });
  for (const file of held) await file.return();

  // More than the sockets can buffer.
  await kms.sql(`CREATE TABLE ballast AS SELECT encode(sha512(int4send(n)), 'hex') FROM generate_series(1, 400000) n`);
  const controller = kms.service.get(BackupController);
  const { longestPause } = controller;
  controller.longestPause = 200;
  const paused = await kms.staff.open('backup', { passphrase });
  await until(() => backups.underWay === 0, 'the download to be cut off');
  await expect(paused.arrayBuffer()).rejects.toThrow();
  controller.longestPause = longestPause;
  await kms.sql('DROP TABLE ballast');
  expect(await kms.events({ kind: 'backup.started' })).toHaveLength(3);
  expect(await kms.events({ kind: 'backup.made' })).toEqual([]);

  const file = Buffer.from(await (await kms.staff.open('backup', { passphrase })).arrayBuffer());
  const sha256 = createHash('sha256').update(file).digest('hex').toUpperCase();
  expect(await kms.events({ kind: 'backup.made' })).toMatchObject([{ detail: { sha256 } }]);
});

test('two PDFs that take long hold up no other report', async () => {
  const reports = kms.service.get(ReportsService);
  const make = reports.make.bind(reports);
  const held = [];
  jest
    .spyOn(reports, 'make')
    .mockImplementation((order, job) =>
      order.format === 'pdf' ? new Promise((go) => held.push(go)) : make(order, job),
    );
  const order = (format) => kms.staff.call('createReport', { kind: 'key-inventory', format });
  await Promise.all([order('pdf'), order('pdf')]);
  await until(() => held.length === 2, 'both PDFs to start');
  const { id } = await order('csv');
  try {
    await until(async () => (await kms.staff.call('getReport', { id })).state === 'ready', 'the CSV');
  } finally {
    for (const go of held) go();
  }
});
