import { createPublicKey } from 'node:crypto';
import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { KeyroomClient } from '#api';
import { serveTcp, SimulatedReader } from '#simulator';
import { chromiumPath, launch, Visitor } from './support/browser.js';
import { Sandbox, until } from './support/cli.js';
import { describeWith } from './support/needs.js';

const markup = '<img src=x onerror=alert(1)>';
const formula = '=1+1';

describeWith('Chromium', chromiumPath)('the console', () => {
  const sandbox = new Sandbox();
  const links = [];
  const receiver = createServer((_, response) => response.end());
  let browser, hookOrigin, url, tokens, admin, first: Visitor, second: Visitor;

  async function person(name, roles) {
    const { approval } = await admin.call('createUser', { name, roles });
    const visitor = await Visitor.arrive(browser, url, name);
    await visitor.accept(approval.result.invitation);
    await visitor.logIn();
    return visitor;
  }

  /** A way to the service that lets runs open, and holds their next steps until `released`. */
  async function holdingRuns(released) {
    const proxy = createServer(async (asked, answer) => {
      if (asked.url.startsWith('/v1/runs/')) await released;
      const { method, headers } = asked;
      const passed = request(url + asked.url, { method, headers }, (given) =>
        given.pipe(answer.writeHead(given.statusCode, given.headers)),
      );
      asked.pipe(passed.on('error', () => answer.destroy()));
    });
    await once(proxy.listen(0, '127.0.0.1'), 'listening');
    links.push({ close: () => proxy.close().closeAllConnections() });
    return `http://127.0.0.1:${proxy.address().port}`;
  }

  beforeAll(async () => {
    await once(receiver.listen(0, '127.0.0.1'), 'listening');
    hookOrigin = `http://127.0.0.1:${receiver.address().port}`;
    const demo = sandbox.start('demo --data-dir demo --port 0 --readers 2 --json', {
      env: { KEYROOM_WEBHOOK_ALLOW: hookOrigin },
    });
    [browser] = await Promise.all([launch(), demo.document()]);
    ({ url, tokens } = JSON.parse(sandbox.read('demo/demo.json')));
    admin = new KeyroomClient({ url, token: tokens.admin });

    await admin.call('generateKey', { name: 'kek', type: 'kek-aes' });
    for (const [at, name] of [markup, formula].entries()) {
      await admin.call('createMerchant', { name });
      await admin.call('generateKey', { name: `outside-${at}`, type: 'bdk-tdes', exportable: true });
      const device = { device: name, merchant: name, ksn: `FFFF00000${at}0000E00000` };
      await admin.call('exportInitialKey', { name: `outside-${at}`, kek: 'kek', ...device });
    }
    await admin.call('createStation', { name: 'bench-1' });
    await admin.call('createWebhook', { name: 'factory', url: `${hookOrigin}/events` });
    [first, second] = await Promise.all([
      person('custodian-a', ['custodian', 'operator']),
      person('custodian-b', ['custodian', 'administrator']),
    ]);
  });

  afterAll(async () => {
    await browser?.close();
    await Promise.all(links.map((link) => link.close()));
    await sandbox.close();
    receiver.close();
  });

  test('two custodians enter a key, and neither component is ever on a page', async () => {
    await first.open('Ceremonies');
    await first.act('Open ceremony', {
      'Key name': 'acquirer-bdk',
      'First custodian': first.name,
      'Second custodian': second.name,
      'Witness (optional)': markup,
    });
    await first.see('Waiting for custodian-a and custodian-b');
    await first.act('Add witness', { 'Full name': 'Witness Two' });
    expect((await first.rows('Witnesses', 'Witness Two')).map(([name]) => name)).toEqual([markup, 'Witness Two']);

    const component = 'A1B2C3D4E5F607182939495969798999';
    await first.act(
      'Enter my component',
      { 'Your component': component, 'Its check value': 'CC43D9' },
      'Enter component',
    );
    await expect(first.dialog.getByRole('alert').innerText()).resolves.toMatch(/check value/);
    expect(await first.page.content()).not.toContain(component);
    expect(await first.dialog.getByLabel('Your component').getAttribute('type')).toBe('password');
    await first.inspect('component entry');
    await first.fill({ 'Its check value': '9F18EF' });
    await first.press('Enter component');
    await first.see('Waiting for custodian-b.');

    await second.open('Overview');
    await second.page
      .getByRole('table', { name: 'Needs attention' })
      .getByRole('link', { name: /acquirer-bdk/ })
      .click();
    await second.act(
      'Enter my component',
      { 'Your component': 'A091 86B3 6C5D CAF7 D7E5 F3C1 1F2D BB89', 'Its check value': 'cc43d9' },
      'Enter component',
    );
    await second.see("The key's check value is 08D7B4");
    await second.act('Record bag and safe', { 'Bag number': 'BAG-7', Safe: 'North' }, 'Record');
    await second.closed();
    await second.rows('Custodians', 'BAG-7');
    expect((await first.download(() => first.press('Form to sign'))).subarray(0, 4).toString()).toBe('%PDF');
    await second.inspect('ceremony');
    await second.follow('acquirer-bdk');
    await second.see('Components');
    expect(await admin.call('getKey', { name: 'acquirer-bdk' })).toMatchObject({ state: 'active', kcv: '08D7B4' });
  });

  test('an administrator names the facility and a person', async () => {
    await second.open('Reports');
    await second.act('Name the facility', { 'Facility (optional)': 'Example Facility' }, 'Save');
    await second.act('Set a full name', { User: { choose: first.name }, 'Full name (optional)': markup }, 'Save');
    expect(await second.rows('Full names', first.name)).toEqual([[first.name, markup]]);
    await second.see('Example Facility');
  });

  test('a batch is previewed, approved by another person, watched as it runs, and reconciled', async () => {
    await first.open('Batches');
    await first.begin('New batch');
    await first.fill({ Name: 'line-7', Profile: { choose: 'vending-example' }, Merchant: { choose: 'demo' } });
    await first.fill({ Manifest: Buffer.from('Serial\nUIC0001\nUIC0001\n') });
    await expect(first.dialog.getByRole('alert').innerText()).resolves.toMatch(/UIC0001/);
    await first.fill({ Manifest: Buffer.from(`S/N,Store\nUIC0001,${markup}\nUIC0002,${formula}\nUIC0003,Café\n`) });
    expect(await first.rows('Manifest preview', 'UIC0003')).toEqual([
      ['2', 'UIC0001', markup],
      ['3', 'UIC0002', formula],
      ['4', 'UIC0003', 'Café'],
    ]);
    await first.inspect('manifest preview');
    await first.press('Create batch');
    await first.closed();
    await first.see('Waiting for any administrator');
    expect(await first.page.getByRole('button', { name: 'Approve' }).count()).toBe(0);

    await second.open('Approvals');
    await second.page.getByRole('link', { name: /line-7/ }).click();
    await second.see('What will change');
    await second.inspect('approval');
    await second.act('Approve');
    await second.closed();
    await first.see('No station is connected');

    const hostKey = createPublicKey(sandbox.read('demo/factory-key.pem'));
    for (const serial of ['UIC0001', 'UIC0002', 'UIC0999']) {
      links.push(await serveTcp(new SimulatedReader({ serial, hostKey })));
    }
    const readers = links.flatMap(({ address }) => ['--reader', address]);
    let release;
    const KEYROOM_URL = await holdingRuns(new Promise((resolve) => (release = resolve)));
    const station = sandbox.start(
      [...'station run --batch line-7 --name bench-1 --timeout 30000 --json'.split(' '), ...readers],
      {
        env: { KEYROOM_URL, KEYROOM_TOKEN: tokens.station },
      },
    );
    const port = (at) => first.page.getByRole('group', { name: links[at].address });
    await port(0).getByText('Running').waitFor().finally(release);
    await port(0).getByText('Provisioned').waitFor();
    await port(1).getByText('Provisioned').waitFor();
    await port(2).getByText('Refused', { exact: true }).waitFor();
    await first.page.getByRole('group', { name: 'Provisioned', exact: true }).getByText('2').waitFor();
    await first.rows('Connected stations', 'bench-1');
    const setState = (action) => admin.call('setDeviceState', { serial: 'UIC0002', action, reason: 'A drill' });
    await setState('quarantine');
    await port(1).getByText('Quarantined', { exact: true }).waitFor();
    await first.inspect('batch');
    await setState('release');
    await station.stop();
    await first.see('No station is connected');
    expect(await port(0).count()).toBe(0);

    await first.act('Close batch');
    await first.closed();
    await first.page.getByText('Closed', { exact: true }).first().waitFor();
    await first.rows('Reconciliation', /UIC0002.*Provisioned/);
    expect((await first.rows('Reconciliation', 'UIC0999')).map(([serial, , state]) => [serial, state])).toEqual([
      ['UIC0001', 'Provisioned'],
      ['UIC0002', 'Provisioned'],
      ['UIC0003', 'Never seen'],
      ['UIC0999', 'Unlisted'],
    ]);
  });

  test('a device is found, shows its proven slots, and gives its certificate in one click', async () => {
    await second.open('Devices');
    await second.rows('Devices', 'UIC0002');
    await second.fill({ 'Serial starts with': 'uic0001' });
    await second.press('Search');
    await second.page.getByRole('link', { name: 'UIC0002' }).waitFor({ state: 'detached' });
    await second.follow('UIC0001');
    const { slots } = await admin.call('getDevice', { serial: 'UIC0001' });
    expect((await second.rows('Key slots', 'Proven')).map((row) => row.slice(0, 5))).toEqual([
      ['1', 'Proven', 'test-bdk', slots[0].initialKsn, slots[0].kcv],
      ['2', 'Proven', 'test-bdk-2', slots[1].initialKsn, slots[1].kcv],
    ]);
    await second.inspect('device');

    const pdf = await second.download(() => second.press('Injection certificate'));
    expect(pdf.subarray(0, 5).toString()).toBe('%PDF-');
    const { items } = await admin.call('listReports', {});
    expect(items[0]).toMatchObject({ kind: 'injection-certificate', subject: 'UIC0001', bytes: pdf.length });
  });

  test.each([markup, formula])('a device and merchant named %s stay text through a quarantine', async (name) => {
    await second.open('Devices');
    await second.follow(name);
    await second.page.getByRole('heading', { level: 1, name, exact: true }).waitFor();
    await second.act('Quarantine', { Reason: name });
    await second.see(`Quarantined: ${name}`);
    await second.closed();
    await second.download(() => second.press('Injection certificate'));
    await second.page
      .getByRole('button', { name: /^Details of event/ })
      .first()
      .click();
    await expect(second.dialog.innerText()).resolves.toContain(name);
    await second.inspect(`event of ${name}`);
    await second.dismiss();
  });

  test('the trail is searched, paged, verified and exported', async () => {
    await second.open('Audit trail');
    const [newest] = await second.rows('Audit events', 'report.downloaded');
    await second.press('Next');
    await second.page.getByRole('button', { name: `Details of event ${newest[0] - 25}`, exact: true }).waitFor();
    await second.fill({ Device: markup });
    await second.press('Search');
    await second.page.getByText('Page 2').waitFor({ state: 'detached' });
    expect(new Set((await second.rows('Audit events', markup)).map((row) => row[5]))).toEqual(new Set([markup]));

    const reach = second.page
      .getByRole('status')
      .filter({ hasText: /covered \d+ of \d+ events.* later events have not/ });
    expect(await reach.getAttribute('data-tone')).toBe('warn');

    await second.act('Verify now');
    await second.dialog.getByText(/^Verified/).waitFor();
    sandbox.write('checkpoint.json', await second.download(() => second.press('Save the checkpoint')));
    await second.dismiss();
    await second.act('Verify now', { 'Earlier checkpoint (optional)': Buffer.from(sandbox.read('checkpoint.json')) });
    await second.dialog.getByText(/^Verified/).waitFor();
    await second.dismiss();

    sandbox.write('trail.jsonl', await second.download(() => second.follow('Export')));
    sandbox.write('audit.pem', await second.download(() => second.press('Public key')));
    expect(await sandbox.json('audit verify trail.jsonl --public-key audit.pem')).toMatchObject({ ok: true });
  });

  test.each([
    ['Overview', 'Why runs failed'],
    ['Live line', 'UIC0999'],
    ['Batches', '2 of 3'],
    ['Devices', markup],
    ['Approvals', 'Nothing is waiting'],
    ['Keys', '08D7B4', 'outside-0', markup],
    ['Ceremonies', 'custodian-a, custodian-b'],
    ['Profiles', 'dukpt-tdes', 'vending-example v1', 'seconds on the wire'],
    ['CA key sets', 'test-ca-keys', 'test-ca-keys v1', 'Checksum'],
    ['Users', 'Custodian, Operator'],
    ['Tokens', 'demo-merchant'],
    ['Merchants', markup],
    ['Stations', 'bench-1'],
    ['Webhooks', '/events'],
    ['Audit trail', markup],
    ['Reports', markup],
  ])('%s is accessible and keeps to the content security policy', async (...[title, text, link, detail]) => {
    await second.open(title);
    await second.see(text);
    await second.inspect(title);
    if (!link) return;
    await second.follow(link);
    await second.see(detail);
    await second.inspect(`${title} detail`);
  });

  test("a merchant's link works once, leaves the address bar, and opens only its own devices and tokens", async () => {
    const { token } = await admin.call('createToken', { name: 'shop', roles: ['merchant'], merchant: markup });
    const { visitor, path } = await Visitor.linked(browser, url, token);
    expect(await visitor.page.getByRole('navigation').getByRole('link').allInnerTexts()).toEqual(['Devices', 'Tokens']);
    expect((await visitor.rows('Devices', markup)).map(([serial]) => serial)).toEqual([markup]);
    expect(visitor.page.url()).toBe(`${url}/devices`);
    await visitor.follow(markup);
    await visitor.rows('Key slots', 'Exported');
    expect(
      await visitor.page
        .getByRole('main')
        .getByRole('button', { name: /Retire|certificate/ })
        .count(),
    ).toBe(0);
    await visitor.inspect('merchant');

    await visitor.page.goto('/keys');
    await visitor.see('your roles do not open it');
    await visitor.page.getByRole('button', { name: 'Log out' }).click();
    await visitor.page.waitForURL(`${url}/`);
    await visitor.see('Authenticator code');
    await visitor.page.goto(path);
    await visitor.see('The link has been used');
  });

  test('a page that cannot be fetched says so and recovers, and an ended login returns to the login page', async () => {
    await first.page.context().setOffline(true);
    await first.open('Profiles');
    await first.see('Cannot reach the service');
    await first.inspect('unreachable');
    await first.page.context().setOffline(false);
    await first.press('Try again');
    await first.rows('Profiles', 'vending-example');

    await admin.call('changeUser', { name: first.name, roles: ['auditor'] });
    await first.page.getByRole('navigation').getByRole('link', { name: 'Devices' }).click();
    await first.see('Your login has ended');
    await first.inspect('login');
    await first.logIn();
    await first.rows('Devices', 'UIC0001');
  });

  test('markup that did reach a page would be stopped by the policy, and noticed here', async () => {
    await first.page.getByRole('main').evaluate((main, html) => main.insertAdjacentHTML('beforeend', html), markup);
    await until(() => first.faults.length > 0, 'a violation');
    expect(first.faults).toEqual([expect.stringContaining('CSP: script-src-attr')]);
    await expect(first.inspect('planted markup')).rejects.toThrow('image-alt');
  });
});
