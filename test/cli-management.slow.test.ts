import { X509Certificate } from 'node:crypto';
import { Sandbox } from './support/cli.js';
import { ansiBdk } from './support/kms.js';
import { ProductionKms } from './support/production.js';

/** The day-to-day commands that the demo's and the key room's walks do not reach. */
const box = new Sandbox();
afterAll(() => box.close());

describe('against the demo', () => {
  beforeAll(async () => {
    await box.start('demo --port 0 --json', { env: { KEYROOM_WEBHOOK_ALLOW: 'http://127.0.0.1:9' } }).document();
    const { url, tokens } = JSON.parse(box.read('.keyroom-demo/demo.json'));
    Object.assign(box.env, { KEYROOM_URL: url, KEYROOM_TOKEN: tokens.admin });
  });

  test('devices are withdrawn, moved and listed', async () => {
    await box.json('merchant create buyer');
    const changes = [
      'quarantine DEMO001 --reason odd',
      'retire DEMO002 --reason broken --yes',
      'move DEMO003 --merchant buyer --reason sold',
    ];
    await Promise.all(changes.map((change) => box.json(`device ${change}`)));
    const { stdout } = await box.run('device list');
    expect(stdout).toMatch(/DEMO001.*quarantined.*\n.*DEMO002.*retired.*\n.*DEMO003.*buyer/);
    expect(await box.json('device release DEMO001 --reason sound')).toMatchObject({ state: 'provisioned' });
    await box.json('device renew-session DEMO001');
    expect((await box.run('device show DEMO001')).stderr).toContain('new session ID');
  });

  test('keys are withdrawn, with the devices that this affects', async () => {
    expect(await box.json('key decrypt-only test-bdk-2 --reason old --yes')).toMatchObject({ state: 'decrypt-only' });
    expect((await box.run('key compromise test-bdk-2 --reason seen --yes')).stdout).toMatch(
      /DEMO001.*DEMO002.*DEMO003/s,
    );
    expect(await box.run('key destroy test-bdk-2 --reason done --yes --json')).toMatchObject({
      status: 1,
      json: { code: 'key_in_use' },
    });
  });

  test('a webhook is added and removed', async () => {
    expect((await box.json('webhook create mes --url http://127.0.0.1:9/hook --topic batch')).secret).toMatch(
      /^whsec_/,
    );
    expect((await box.run('webhook list')).stdout).toContain('/hook');
    await box.json('webhook delete mes');
    expect((await box.run('webhook list')).stdout).not.toContain('/hook');
  });
});

describe('in production', () => {
  let kms: ProductionKms;
  const as = (name, args) => box.json(args, { env: { KEYROOM_TOKEN: kms.tokens[name] } });
  const stateOf = async (name) =>
    (await kms.as['admin-a'].call('listUsers', {})).items.find((user) => user.name === name);
  beforeAll(async () => {
    kms = await ProductionKms.start();
    await kms.addUser('operator-a', ['operator']);
    Object.assign(box.env, { KEYROOM_URL: kms.service.url, KEYROOM_CA_FILE: box.write('ca.pem', kms.ca) });
  });
  afterAll(() => kms.close());

  test("a user's roles change, and they are reset and disabled", async () => {
    await kms.approve(await as('admin-a', 'user roles operator-a --role auditor'));
    expect(await stateOf('operator-a')).toMatchObject({ roles: ['auditor'] });
    await kms.approve(await as('admin-a', 'user reset operator-a --reason lost'));
    expect(await stateOf('operator-a')).toMatchObject({ state: 'invited' });
    expect(await as('admin-a', 'user disable operator-a --reason left')).toMatchObject({ state: 'disabled' });
  });

  test('a custodian is shown the terms of a ceremony, and nobody else is asked for a component', async () => {
    for (const name of ['custodian-a', 'custodian-b', 'custodian-c']) await kms.addUser(name, ['custodian']);
    const terms = { kind: 'enter', name: 'bdk', type: 'bdk-tdes', exportable: true };
    const { shortName: id } = await kms.as['custodian-a'].call('openCeremony', {
      ...terms,
      custodians: ['custodian-a', 'custodian-b'],
    });
    const enter = (name, input?) =>
      box.run(`ceremony enter ${id} --kcv 08D7B4 --json`, { env: { KEYROOM_TOKEN: kms.tokens[name] }, input });
    expect((await enter('custodian-c')).json.code).toBe('not_a_custodian');
    expect(await enter('custodian-b', ansiBdk)).toMatchObject({
      status: 0,
      stderr: expect.stringMatching(/Exportable +yes/),
    });
    await as('custodian-a', `ceremony witness ${id} Witness`);
    expect(await as('custodian-b', `ceremony store ${id} --bag B1 --safe North`)).toMatchObject({
      witnesses: [{ name: 'Witness' }],
      custodians: [{}, { storage: { bag: 'B1', safe: 'North' } }],
    });
  });

  test('a server certificate is issued once approved', async () => {
    const asked = await as('admin-a', 'tls issue --host replica.example.com --key-out server.key --out server.pem');
    await kms.approve(asked);
    await as('admin-a', `approval show ${asked.approval.id} --out server.pem`);
    const certificate = new X509Certificate(box.read('server.pem'));
    expect(certificate.checkHost('replica.example.com')).toBe('replica.example.com');
    expect(certificate.verify(new X509Certificate(kms.ca).publicKey)).toBe(true);
  });

  test('a station is revoked, and the service sealed', async () => {
    await kms.enrol('line-1');
    expect(await as('admin-a', 'station revoke line-1 --reason stolen')).toMatchObject({ state: 'revoked' });
    await as('admin-a', 'seal --reason night');
    expect(await box.json('status')).toMatchObject({ sealed: true });
  });
});
