import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { KeyroomClient } from '#api';
import { chromiumPath, launch, Visitor } from './support/browser.js';
import { root, Sandbox } from './support/cli.js';
import { describeWith } from './support/needs.js';

const shop = 'a/b?c#d%41';
const choose = (value) => ({ choose: value });

// Each form is sent with a mistake, where it can have one, then corrected. The API says what came of it.
describeWith('Chromium', chromiumPath)("the console's forms", () => {
  const sandbox = new Sandbox();
  const receiver = createServer((_, response) => response.end());
  let browser, hookOrigin, url, api: KeyroomClient, user: Visitor;

  const listed = async (route, name) => (await api.call(route, {})).items.find((item) => item.name === name);

  /** For a form that closes when it succeeds. */
  const complete = (...args: Parameters<Visitor['act']>) => user.act(...args).then(() => user.closed());

  beforeAll(async () => {
    await once(receiver.listen(0, '127.0.0.1'), 'listening');
    hookOrigin = `http://127.0.0.1:${receiver.address().port}`;
    const env = { KEYROOM_WEBHOOK_ALLOW: hookOrigin };
    const demo = sandbox.start('demo --data-dir demo --port 0 --readers 1 --json', { env });
    [browser] = await Promise.all([launch(), demo.document()]);
    const { url: address, tokens } = JSON.parse(sandbox.read('demo/demo.json'));
    url = address;
    api = new KeyroomClient({ url, token: tokens.admin });
    ({ visitor: user } = await Visitor.linked(browser, url, tokens.admin));
  });

  afterEach(() => expect(user.faults).toEqual([]));

  afterAll(async () => {
    await browser?.close();
    await sandbox.close();
    receiver.close();
  });

  test('merchants', async () => {
    await user.open('Merchants');
    await user.act('Add merchant', { Name: ' ' });
    await user.refused('Fill this in', 'Name');
    await user.inspect('form error');
    await user.send({ Name: '..' }, 'Add merchant');
    await user.refused('cannot be a name', 'Name');
    await user.send({ Name: 'demo' }, 'Add merchant');
    await user.refused('exists already', 'Name');
    await user.send({ Name: shop }, 'Add merchant');
    await complete(`Edit ${shop}`, { 'Replayed swipes': choose('refuse'), 'Grace period in days': '0' }, 'Save');
    expect(await listed('listMerchants', shop)).toMatchObject({ replay: 'refuse', graceDays: 0 });

    await user.begin('Add merchant');
    await user.page.keyboard.press('Escape');
    await user.page.locator('button:focus', { hasText: 'Add merchant' }).waitFor();
  });

  test('users', async () => {
    await user.open('Users');
    await user.act('Invite user', { 'User name': 'Clerk' });
    await user.refused('Choose at least 1');
    await user.send({ Merchant: true, 'For the merchant': choose(shop) }, 'Invite user');
    const invitation = await user.secret('Invitation');
    await user.dismiss();
    expect(await listed('listUsers', 'clerk')).toMatchObject({ roles: ['merchant'], merchant: shop });
    await complete('Roles of clerk', { Merchant: false, Auditor: true }, 'Change roles');
    await user.act('Reset clerk', { Reason: 'Lost' }, 'Reset');
    expect(await user.secret('Invitation')).not.toBe(invitation);
    await user.dismiss();
    await complete('Disable clerk', { Reason: 'Left' }, 'Disable');
    expect(await listed('listUsers', 'clerk')).toMatchObject({ roles: ['auditor'], merchant: null, state: 'disabled' });
    // The button has gone, and the keyboard keeps a place.
    await user.page.locator('main:focus-within').waitFor();
  });

  test('tokens, whose secret outlasts Escape and is shown once', async () => {
    await user.open('Tokens');
    const fields = {
      Name: 'till',
      Merchant: true,
      'For the merchant': choose(shop),
      'Requests each second': '2000000',
    };
    await user.act('New token', { ...fields, 'May see whole card numbers, tracks and names': true }, 'Create token');
    await user.refused('Give a number of at most 1,000,000', 'Requests each second');
    await user.send({ 'Requests each second': '50' }, 'Create token');
    const token = await user.secret('Token');
    await user.page.keyboard.press('Escape');
    await user.dismiss();
    expect(await user.page.content()).not.toContain(token);
    expect(await listed('listTokens', 'till')).toMatchObject({ merchant: shop, reveal: true, rateLimit: 50 });
    const till = new KeyroomClient({ url, token });
    expect(await till.call('whoAmI', {})).toMatchObject({ roles: ['merchant'] });
    await complete('Revoke till', {}, 'Revoke');
    await expect(till.call('whoAmI', {})).rejects.toMatchObject({ status: 401 });
  });

  test('stations and webhooks', async () => {
    await user.open('Stations');
    await user.act('Add station', { Name: 'bench-1' });
    expect(await user.secret('Code')).toMatch(/^\S{20,}$/);
    await user.dismiss();
    await complete('Revoke bench-1', { Reason: 'Sold' }, 'Revoke');
    expect(await listed('listStations', 'bench-1')).toMatchObject({ state: 'revoked' });

    await user.open('Webhooks');
    await user.act('Add webhook', {
      Name: 'factory',
      URL: hookOrigin.replace('http', 'https'),
      Batch: false,
      Alert: false,
    });
    await user.refused('KEYROOM_WEBHOOK_ALLOW');
    await user.send({ URL: hookOrigin }, 'Add webhook');
    expect(await user.secret('Signing secret')).toMatch(/^\S{20,}$/);
    await user.dismiss();
    expect(await listed('listWebhooks', 'factory')).toMatchObject({ topics: ['device'] });
    await complete('Remove factory', {}, 'Remove');
    await user.see('There are no webhooks');
  });

  test('a key is imported, granted, exported, withdrawn and destroyed', async () => {
    await user.open('Keys');
    await user.act('Generate key', { Name: 'kek', Type: choose('kek-aes'), Length: choose('256') });
    await user.dismiss();
    const kek = { 'Key-encrypting key': choose('kek') };
    const file = {
      'Key file': Buffer.from('A1B2C3D4E5F607182939495969798999'),
      'May be exported in a key block': true,
    };
    await user.act('Import file', { Name: 'bdk', ...file, 'Expected check value (optional)': '000000' }, 'Import');
    await user.refused('000000');
    await user.send({ 'Expected check value (optional)': '9f 18 ef' }, 'Import');
    await user.follow('bdk');

    await user.act('Add grant', { Merchant: choose(shop), 'KSN prefix (optional)': 'xyz' });
    await user.refused('Use up to 24 hex digits', 'KSN prefix (optional)');
    await user.send({ 'KSN prefix (optional)': 'ffff' }, 'Add grant');
    await user.refused('A KSN has one owner');
    await user.send({ 'KSN prefix (optional)': 'ffff00' }, 'Add grant');
    await user.rows('Grants', 'FFFF00');
    await user.act('Add grant', { Merchant: choose(shop), 'KSN prefix (optional)': 'FF FF 00', PIN: true });
    expect(await user.rows('Grants', 'PIN')).toEqual([[shop, 'FFFF00', 'Data, PIN', '', 'Remove']]);
    await user.act(`Remove the grant to ${shop} for FFFF00`, {}, 'Remove');
    await user.see('No merchant may use this key');

    await complete('Assign', { Merchant: choose(shop) });
    await user.rows('Assigned merchants', shop);
    await complete('Suspend', { Reason: 'A drill' });
    await complete('Resume', { Reason: 'The drill is over' });

    await user.begin('Export');
    await user.dialog.locator('select:focus', { hasText: 'kek' }).waitFor();
    await user.send(kek, 'Export');
    const block = await user.secret('Block');
    await user.dismiss();
    await user.act('Export initial key', {
      'Device serial': shop,
      'Initial KSN': '12',
      Merchant: choose(shop),
      ...kek,
    });
    await user.refused('The KSN has 2 hex digits');
    await user.send({ 'Initial KSN': 'FFFF0000010000E00000' }, 'Export initial key');
    await user.dismiss();
    await user.act('Withdraw', { 'New state': choose('compromised'), Reason: 'A drill' });
    await user.see('Devices affected: 1.');
    await user.dismiss();
    await user.act('Destroy', { Reason: 'A drill' });
    await user.refused('Re-key or retire them first');
    await api.call('setDeviceState', { serial: shop, action: 'retire', reason: 'A drill' });
    await user.press('Destroy');
    await user.closed();
    expect(await listed('listKeys', 'bdk')).toMatchObject({ state: 'destroyed', kcv: '9F18EF', grants: [] });

    await user.open('Keys');
    await complete('Release KSN', { KSN: 'FFFF0000010000E00000', Reason: 'A drill' });
    await user.act('Look up KSN', { KSN: 'FFFF0000010000E00000' });
    await user.dialog.getByText('superseded').waitFor();
    await user.dismiss();
    await user.act('Import key block', { Name: 'again', 'TR-31 key block': block, ...kek }, 'Import');
    await user.dialog.getByText('9F18EF').waitFor();
  });

  test('an approver reads a grant with no prefix as one for any KSN', async () => {
    const { approval } = await api.call('setKeyGrants', { name: 'test-bdk-2', grants: [{ merchant: 'demo' }] });
    await user.page.goto(`/approvals/${approval.id}`);
    expect((await user.rows('Items', 'demo'))[0].sort()).toEqual(['Any', 'data', 'demo']);
  });

  test('a ceremony is aborted', async () => {
    await user.open('Ceremonies');
    await user.act('Open ceremony', { 'Key name': 'k', 'First custodian': 'one', 'Second custodian': 'One' });
    await user.refused('Each component needs its own custodian', 'Second custodian');
    await user.send({ 'Second custodian': 'two' }, 'Open ceremony');
    await user.act('Abort', { Reason: 'Envelope open' });
    await user.see('Aborted: Envelope open');
  });

  test('CA keys, a profile, and a batch that is withdrawn', async () => {
    await user.open('CA key sets');
    await user.act('Import CA keys', { 'Set name': 'schemes', 'CA key file': Buffer.from('no keys') });
    await user.refused('holds no CA keys');
    await user.send({ 'CA key file': readFileSync(join(root, 'examples/ca-keys.csv')) }, 'Import CA keys');
    await user.follow('schemes v1');
    await user.rows('CA keys', 'A000000003');

    const profile = (key) => ({ 'Profile file': Buffer.from(`name: kiosk\nhostKey: ${key}\noutput: rsa\n`) });
    await user.open('Profiles');
    await user.act('Apply profile', profile('test-hots'));
    await user.refused('Line 2');
    await user.send(profile('test-host'), 'Apply profile');
    await user.dismiss();

    await user.open('Batches');
    const fields = { Name: 'b1', Profile: choose('kiosk'), Merchant: choose(shop), Manifest: Buffer.from('UIC0001') };
    await user.act('New batch', fields, 'Create batch');
    await user.act('Withdraw', { Reason: 'Wrong list' });
    await user.see('Rejected: Wrong list');
  });

  test('a device is renewed, quarantined, released, moved and retired', async () => {
    await user.open('Devices');
    await user.follow('DEMO001');
    await user.act('Renew session ID');
    await user.dismiss();
    await user.see('Its next run loads a new session ID');
    await user.act('Quarantine', { Reason: 'Seal broken' });
    await user.act('Release', { Reason: 'Inspected' });
    await user.act('Move', { 'New merchant': choose(shop), Reason: 'Sold' });
    await complete('Retire', { Reason: 'Worn out' });
    expect(await api.call('getDevice', { serial: 'DEMO001' })).toMatchObject({ state: 'retired', merchant: shop });
  });

  test('every kind of report', async () => {
    await user.open('Reports');
    const period = (to) => ({ 'From (optional)': '2026-01-02T00:00', 'Before (optional)': to });
    await user.act('New report', { Report: choose('decryption-use'), ...period('2026-01-01T00:00') }, 'Create report');
    await user.refused('Give a time after the start', 'Before (optional)');
    await user.send(period('2026-02-01T00:00'), 'Create report');
    for (const [kind, fields] of Object.entries({
      'injection-certificate': { 'Device serial': 'DEMO001' },
      'batch-reconciliation': { Batch: choose('demo-line-1') },
      'key-exposure': { Key: choose('bdk') },
      'key-inventory': {},
      controls: {},
    })) {
      await complete('New report', { Report: choose(kind), ...fields, Format: choose('json') }, 'Create report');
    }
    const { items } = await api.call('listReports', {});
    expect(items.map(({ subject }) => subject)).toEqual([null, null, 'bdk', 'demo-line-1', 'DEMO001', null]);
    const file = await user.download(() => user.press(`Download ${items[2].fileName}`));
    expect(JSON.parse(file.toString()).tables.devices).toMatchObject([{ serial: shop }]);
  });

  test("in a narrow window the menu opens, and a row's buttons are in view", async () => {
    await user.page.setViewportSize({ width: 390, height: 800 });
    await user.page.getByRole('button', { name: 'Menu' }).click();
    await user.open('Tokens');
    const { x, width } = await user.page.getByRole('button', { name: 'Revoke demo-admin' }).boundingBox();
    expect(x + width).toBeLessThan(390);
    await user.inspect('narrow');
  });
});
