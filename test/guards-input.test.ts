import { generateKeyPairSync, randomUUID, X509Certificate } from 'node:crypto';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { isIP } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { routes } from '#api';
import { createAuthority, issueServerCertificate } from '#kms/access/certificates';
import { initialise } from '#kms/bootstrap/initialise';
import { loadSettings } from '#kms/settings';
import { until } from './support/cli.js';
import { ansiBdk, base64, example, profileText, refusal, TestKms } from './support/kms.js';
import { password, ProductionKms } from './support/production.js';
import { seeded } from './support/property.js';
import { allOrSample } from './support/sample.js';
import { sweep } from './support/sweep.js';
import { workbook } from './support/workbook.js';

const publicKey = generateKeyPairSync('rsa', { modulusLength: 2048 }).publicKey.export({ type: 'spki', format: 'pem' });
const utf16 = (text) => Buffer.from(`\uFEFF${text}`, 'utf16le');
const fresh = () => `n${randomUUID()}`;

describe('text that PostgreSQL cannot hold', () => {
  let kms: TestKms;
  beforeAll(async () => void (kms = await TestKms.start()));
  afterAll(() => kms.close());

  const batchOf = (file, name = fresh()) =>
    kms.staff.call('createBatch', { name, profile: 'simple', merchant: 'shop', file });

  test('half of a surrogate pair in a UTF-16 profile is marked, and a whole pair is kept', async () => {
    await kms.staff.call('applyProfile', { file: base64(utf16(`# \ud83d and 😀\n${profileText('halved')}`)) });
    expect((await kms.staff.call('getProfile', { name: 'halved' })).source).toContain('# \uFFFD and 😀\n');
  });

  test.each(['\\ud800', '\\udc00', '\\0', '\\U0000D800'])(
    'the escape %s in a profile is refused by line',
    async (escape) => {
      const text = profileText(
        'escaped',
        `dukpt: { slot1: test-bdk }\nemv: { terminal: { 9F1C: "{{${escape}serial}}" } }`,
      );
      expect(await refusal(kms.apply(text))).toMatchObject({
        status: 422,
        detail: expect.stringMatching(/^Line 6: .*NUL or half of a surrogate pair/),
      });
    },
  );

  test('a manifest marks half of a pair, and refuses a NUL by row', async () => {
    for (const file of [
      utf16('serial,site\nUIC1,a\ud800b\n'),
      workbook([
        ['serial', 'site'],
        ['UIC1', 'a_xD800_b'],
      ]),
    ]) {
      const { name } = await batchOf(file);
      expect((await kms.staff.call('listBatchLines', { name })).items[0].values).toEqual({ site: 'a\uFFFDb' });
    }
    for (const file of [
      Buffer.from('serial,site\nUIC1,a\0b\n'),
      workbook([
        ['serial', 'site'],
        ['UIC1', 'a_x0000_b'],
      ]),
    ]) {
      expect(await refusal(batchOf(file))).toMatchObject({
        status: 422,
        detail: expect.stringMatching(/(line|Row) 2/),
      });
    }
  });

  test('a CA key file is read despite half of a pair in a comment, and refused with one in a key', async () => {
    const text = example('ca-keys.csv');
    const send = (content) => kms.staff.call('importCaKeys', { name: fresh(), file: base64(utf16(content)) });
    expect((await send(`# \ud800\n${text}`)).keys).toEqual((await send(text)).keys);
    expect(await refusal(send('[{"rid":"A\\ud800\\u0000","index":"01","modulus":"AB"}]'))).toMatchObject({
      status: 422,
    });
  });

  test('no hostile value in any field of any route makes the service fail', async () => {
    const { staff } = kms;
    const { reader } = await kms.provisioned('UIC0001');
    await kms.provisioned('UIC0002');
    const { approval } = await batchOf(Buffer.from('serial\nUIC0003\n'), 'waiting');
    await staff.call('generateKey', { name: 'zone', type: 'kek-tdes', bits: 192 });
    await staff.call('generateKey', { name: 'spare', type: 'bdk-tdes', exportable: true });
    await staff.call('createUser', { name: 'someone', roles: ['auditor'] });
    const { checkpoint } = await staff.call('verifyAudit', {});
    const run = await staff.call('openRun', { id: randomUUID(), port: 'p', profile: 'simple', merchant: 'shop' });
    const payload = reader.swipe().toString('latin1');

    const none = (...fields) => Object.fromEntries(fields.map((field) => [field, undefined]));
    const everywhere = {
      ...{ name: fresh, id: randomUUID, merchant: 'shop', serial: 'UIC0002', key: 'test-bdk', kek: 'zone' },
      ...{ profile: 'simple', hostKey: 'test-factory', password, publicKey, file: base64(ansiBdk), url: `${kms.url}/` },
      ...{ from: '2020-01-01T00:00:00Z', to: '2120-01-01T00:00:00Z', passphrase: password, custodians: ['a', 'b'] },
      ...none('cursor', 'kcv', 'version', 'bits', 'batch', 'replaceHostKeyWith'),
    };
    const swipe = { payload, device: 'UIC0001', ...none('ksn', 'ciphertext', 'variant', 'iv') };
    const manifest = { file: Buffer.from('serial\nUIC0004\n') };
    const particular = {
      ...{ decrypt: swipe, decryptBatch: { items: [swipe] }, reencrypt: { ...swipe, to: 'zone' } },
      ...{ createBatch: manifest, previewManifest: manifest, listBatchLines: { name: 'waiting' } },
      ...{ advanceRun: { id: run.run, step: run.step }, approve: { id: approval }, reject: { id: approval } },
      ...{ verifyAudit: { checkpoint }, createReport: { kind: 'decryption-use', format: 'json', subject: 'shop' } },
      ...{ getProfile: { name: 'simple' }, planProfile: { name: 'simple', file: undefined } },
      ...{
        changeMerchant: { name: 'shop' },
        createToken: { merchant: undefined },
        createUser: { merchant: undefined },
      },
      exportInitialKey: { name: 'spare', ksn: 'FFFF0000001110000000', device: fresh },
    };
    const subjects = { '/v1/keys/:name': 'spare', '/v1/users/:name': 'someone' };

    const faults = [];
    const chosen = ['createReport', ...allOrSample(Object.keys(routes), 20)];
    for (const [name, { path, permission }] of Object.entries(routes).filter(([name]) => chosen.includes(name))) {
      const subject = Object.entries(subjects).find(([start]) => path.startsWith(start))?.[1];
      const known = { ...everywhere, ...(subject && { name: subject }), ...particular[name] };
      faults.push(...(await sweep(permission === 'cards:decrypt' ? kms.shop : staff, name, known)));
    }
    expect(faults).toEqual([]);

    const states = async () => (await kms.sql('SELECT DISTINCT state FROM reports')).map(({ state }) => state);
    await until(async () => !(await states()).some((state) => state === 'queued' || state === 'running'));
    expect(await states()).toEqual(['ready']);
    expect(await staff.call('verifyAudit', {})).toMatchObject({ ok: true });
  });
});

describe("a certificate's hosts", () => {
  let kms: ProductionKms;
  beforeAll(async () => void (kms = await ProductionKms.start()));
  afterAll(() => kms.close());

  const ask = (hosts) => kms.as['admin-a'].call('issueServerCertificate', { hosts, publicKey });

  test('every form of address is issued as that address', async () => {
    const addresses = [
      '::ffff:1.2.3.4',
      '::FFFF:102:305',
      '::',
      '1::',
      '2001:db8::192.0.2.1',
      '1:2:3:4:5:6:7:8',
      '192.0.2.1',
    ];
    const asked = await ask([...addresses, 'Keys-1.example']);
    await kms.approve(asked);
    const { result } = await kms.as['admin-a'].call('getApproval', { id: asked.approval.id });
    const certificate = new X509Certificate(result.certificate);
    expect(addresses.map((address) => certificate.checkIP(address))).toEqual(addresses);
    expect(certificate.checkIP('::ffff:1.2.3.6')).toBeUndefined();
    expect(certificate.checkHost('keys-1.example')).toBeDefined();
  });

  test('OpenSSL finds any address in the certificate that names it', async () => {
    const authority = await createAuthority(randomUUID());
    const addresses = fc.array(fc.oneof(fc.ipV4(), fc.ipV6()).filter(isIP), { minLength: 20, maxLength: 20 });
    const property = fc.property(addresses, (hosts) => {
      const certificate = new X509Certificate(issueServerCertificate(authority, hosts, publicKey));
      expect(hosts.map((host) => certificate.checkIP(host))).toEqual(hosts);
    });
    fc.assert(property, seeded(15));
  });

  const unfit = [
    'host:8420',
    ':::',
    '1.2.3',
    '256.1.1.1',
    'a..b',
    '-a',
    '.',
    `${'a'.repeat(64)}.example`,
    'fe80::1%eth0',
  ];

  test.each(unfit)('%s is refused when it is asked for', async (host) => {
    const before = await kms.sql('SELECT count(*) FROM approvals');
    expect([400, 422]).toContain((await refusal(ask([host]))).status);
    expect(await kms.sql('SELECT count(*) FROM approvals')).toEqual(before);
  });

  test('an installation with such a host is refused before anything is written', async () => {
    const dataDir = mkdtempSync(join(tmpdir(), 'keyroom-hosts-'));
    const terms = { environment: 'production', administrators: ['a', 'b'], shares: 3, threshold: 2 };
    try {
      for (const host of unfit) {
        const made = initialise(loadSettings({}, { dataDir }), { ...terms, hosts: [host] });
        await expect(made).rejects.toMatchObject({ code: 'invalid_name' });
      }
      expect(readdirSync(dataDir)).toEqual([]);
    } finally {
      rmSync(dataDir, { recursive: true, force: true });
    }
  });

  test('no hostile value makes a route fail that only production has', async () => {
    const known = { name: 'someone', publicKey, hosts: ['localhost'], share: kms.shares[0] };
    const faults = [];
    for (const name of ['issueServerCertificate', 'createStation', 'enrolStation', 'unseal', 'recoverWithShare'])
      faults.push(...(await sweep(kms.as['admin-a'], name, known)));
    expect(faults).toEqual([]);
  });
});
