// Someone who can write to the database, but does not hold the keyring.
import { hash } from 'node:crypto';
import { join } from 'node:path';
import { KeyroomClient } from '#api';
import { restore } from '#kms/backup/restore';
import { Database } from '#kms/database/database';
import { startService } from '#kms/service';
import { loadSettings } from '#kms/settings';
import { root, Sandbox } from './support/cli.js';
import { refusal } from './support/kms.js';
import { password, ProductionKms } from './support/production.js';

const digestOf = (secret) => hash('sha256', secret).toUpperCase();

describe('in production, a row that is written by SQL', () => {
  let kms: ProductionKms;
  let a, custodian;
  beforeAll(async () => {
    kms = await ProductionKms.start();
    a = kms.as['admin-a'];
    await a.call('createMerchant', { name: 'shop' });
    await kms.addUser('clerk', ['merchant'], 'shop');
    custodian = await kms.addUser('custodian-a', ['custodian']);
    await kms.addUser('custodian-b', ['custodian']);
  });
  afterAll(() => kms.close());

  const statusOf = (call) =>
    call.then(
      () => 200,
      (error) => error.status,
    );
  async function newKey(name, type, exportable = false) {
    await kms.approve(await custodian.call('generateKey', { name, type, exportable }), 'custodian-b');
  }

  test.each([
    ['reveal', 'reveal = true', false],
    ['a role', `roles = '{administrator}'`, false],
    ['a second life', 'revoked_at = NULL', true],
  ])('does not give a token %s', async (_, edit, revoked) => {
    const { id, token } = await kms.as.clerk.call('createToken', { name: 'gateway', roles: ['merchant'] });
    if (revoked) await a.call('revokeToken', { id });
    await kms.sql(`UPDATE tokens SET ${edit} WHERE id = $1`, [id]);
    for (const route of ['whoAmI', 'decrypt']) expect(await statusOf(kms.client(token).call(route, {}))).toBe(401);
  });

  test("does not make a token out of another's row", async () => {
    await kms.sql(
      `INSERT INTO tokens SELECT copy.* FROM tokens t, jsonb_populate_record(t,
         jsonb_build_object('id', gen_random_uuid(), 'seq', nextval('tokens_seq_seq'), 'digest', $1::text)) copy
       WHERE t.owner = 'admin-a'`,
      [digestOf('kr_forged')],
    );
    expect(await statusOf(kms.client('kr_forged').call('whoAmI', {}))).toBe(401);
  });

  test('does not give a user a role, even after the service has saved that row', async () => {
    await kms.addUser('climber', ['auditor']);
    await kms.sql(`UPDATE users SET roles = '{administrator,custodian}', totp_step = 0 WHERE name = 'climber'`);
    const login = { name: 'climber', password, code: kms.code('climber') };
    expect(await statusOf(kms.client().call('login', login))).toBe(401);

    const asked = await a.call('resetUser', { name: 'climber', reason: 'cannot log in' });
    const { result } = await kms.approve(asked);
    const climber = await kms.activate('climber', `${asked.approval.result.invitation} ${result.invitation}`);
    expect(await statusOf(climber.call('listUsers', {}))).toBe(403);
  });

  test("does not open someone's account to another invitation", async () => {
    await kms.addUser('victim', ['auditor']);
    await kms.sql(
      `UPDATE users SET state = 'invited', invitation = $1, invitation_expires_at = NULL WHERE name = 'victim'`,
      [[digestOf('kri_forged')]],
    );
    expect(await statusOf(kms.client().call('beginActivation', { name: 'victim', invitation: 'kri_forged' }))).toBe(
      401,
    );
  });

  test('does not bring a revoked station back', async () => {
    const certificate = await kms.enrol('line-1');
    await a.call('revokeStation', { name: 'line-1', reason: 'stolen' });
    await kms.sql(`UPDATE stations SET state = 'enrolled' WHERE name = 'line-1'`);
    expect(await statusOf(kms.client(undefined, certificate).call('whoAmI', {}))).toBe(403);
  });

  test('grants no key, and revives none', async () => {
    await newKey('granted', 'bdk-tdes');
    await newKey('leaked', 'kek-aes');
    await newKey('valuable', 'bdk-tdes', true);
    await custodian.call('setKeyState', { name: 'leaked', state: 'compromised', reason: 'seen' });
    await kms.sql(`UPDATE keys SET state = 'active' WHERE name = 'leaked';
      UPDATE keys SET grants = '[{"merchant": "shop", "ksnPrefix": "", "variants": ["data"]}]' WHERE name = 'granted';
      UPDATE audit_head SET epoch = epoch + 1`);
    const swipe = { ksn: 'FFFF9876543210E00001', ciphertext: '00'.repeat(40), key: 'granted' };
    expect(await refusal(kms.as.clerk.call('decrypt', swipe))).toMatchObject({ code: 'unknown_device' });
    expect(await statusOf(custodian.call('exportKey', { name: 'valuable', kek: 'leaked' }))).toBe(409);
  });

  test('does not let one person approve their own request', async () => {
    const asked = await a.call('createUser', { name: 'second-self', roles: ['administrator'] });
    await kms.sql(`UPDATE approvals SET requested_by = 'admin-b' WHERE id = $1`, [asked.approval.id]);
    expect(await refusal(kms.approve(asked, 'admin-a'))).toMatchObject({ code: 'record_altered' });
  });

  test("does not hand one custodian another's component", async () => {
    const custodians = ['custodian-a', 'custodian-b'];
    const { id } = await custodian.call('openCeremony', { kind: 'generate', name: 'k', type: 'kek-aes', custodians });
    await custodian.call('takeComponent', { id });
    await kms.sql(
      `UPDATE ceremonies SET custodians =
         jsonb_set(jsonb_set(custodians, '{0,name}', '"custodian-b"'), '{1,name}', '"custodian-a"') WHERE id = $1`,
      [id],
    );
    expect(await statusOf(custodian.call('takeComponent', { id }))).toBe(409);
  });

  test('turns no control off, and is named on the overview', async () => {
    await kms.edit('policy', { id: 1 }, { controls: ['two-person-release'] });
    await kms.sql(`UPDATE policy SET controls = '{}'`);
    const { attention } = await a.call('overview', {});
    expect(attention.filter(({ kind }) => kind === 'policy')).toEqual([]);
    expect(attention.filter(({ kind }) => kind === 'altered-row').map(({ subject }) => subject)).toEqual(
      expect.arrayContaining(['policy 1', 'key granted', 'key leaked', 'station line-1', 'user victim']),
    );
  });
});

describe('the rows of release 0.1.0', () => {
  const box = new Sandbox();
  const settings = loadSettings({ KEYROOM_LOG_LEVEL: 'silent' }, { dataDir: box.path('data'), port: 0 });
  const fixture = join(root, 'test/fixtures/releases/0.1.0');
  const { passphrase, merchantToken } = jest.requireActual(join(fixture, 'fixture.json'));
  let database;
  afterAll(async () => {
    await database?.close();
    await box.close();
  });

  test('are authenticated once and for good', async () => {
    await restore(settings, join(fixture, 'keyroom.backup'), passphrase);
    database = await Database.open(settings);
    const start = () => startService({ ...settings, databaseUrl: database.url }, { workers: false });
    async function whoAmI() {
      const service = await start();
      const asking = new KeyroomClient({ url: service.url, token: merchantToken }).call('whoAmI', {});
      return asking.catch((error) => error.problem).finally(() => service.close());
    }
    const [{ keyring }] = await database.db.query('SELECT wrapped_secrets AS keyring FROM installation');
    expect(await whoAmI()).toMatchObject({ roles: ['merchant'] });

    await database.db.query(`UPDATE tokens SET roles = '{custodian}', mac = NULL`);
    expect(await whoAmI()).toMatchObject({ status: 401 });

    await database.db.query('UPDATE installation SET wrapped_secrets = $1', [keyring]);
    await expect(start()).rejects.toMatchObject({ code: 'keyring_rolled_back' });
  });
});
