import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { readTicket, writeTicket } from '#kms/access/sign-on-tickets';
import { Custody } from '#kms/custody/custody';
import { startService } from '#kms/service';
import { loadSettings } from '#kms/settings';
import { chromiumPath, launch, Visitor } from './support/browser.js';
import { Sandbox } from './support/cli.js';
import { factoryKey, refusal } from './support/kms.js';
import { describeWith } from './support/needs.js';
import { password, ProductionKms } from './support/production.js';
import { clientSecret, TestProvider } from './support/provider.js';

let kms: ProductionKms;
let provider: TestProvider;
let env;
let stranger;
let admin;
const box = new Sandbox();

beforeAll(async () => {
  kms = await ProductionKms.start();
  const [cert, key] = ['pem', 'key'].map((kind) => readFileSync(join(kms.folder, `tls/server.${kind}`), 'utf8'));
  provider = await TestProvider.listen({ cert, key, ca: kms.ca });
  env = {
    KEYROOM_OIDC_ISSUER: provider.issuer,
    KEYROOM_OIDC_CLIENT_ID: 'keyroom',
    KEYROOM_OIDC_CLIENT_SECRET: clientSecret,
    KEYROOM_OIDC_CONSOLE_URL: 'https://127.0.0.1',
    KEYROOM_OIDC_NAME: 'Example Company',
    KEYROOM_OIDC_CA: kms.ca,
    KEYROOM_OIDC_TIMEOUT: '60',
  };
  expect((await refusal(kms.client().call('beginSignOn', {}))).code).toBe('sign_on_off');
  kms.settings = kms.storage.settings(env);
  await kms.restart();
  await kms.unseal();
  // The port is known only now.
  env.KEYROOM_OIDC_CONSOLE_URL = kms.settings.signOn.consoleUrl = kms.service.url;
  provider.serve(kms.service.url);
  [stranger, admin] = [kms.client(), kms.as['admin-a']];
  await kms.addUser('operator-a', ['operator']);
  await kms.addUser('custodian-a', ['custodian']);
});

afterAll(async () => {
  await box.close();
  await kms.close();
  await provider.close();
});

const events = async (filters) => (await admin.call('searchAudit', { limit: 500, ...filters })).items;
const last = async (kind) => (await events({ kind }))[0];
const codeOf = async (call) => (await refusal(call)).code;
const bindingOf = async (user) => (await admin.call('listUsers', {})).items.find(({ name }) => name === user).binding;
const bind = async (name, subject) => kms.approve(await admin.call('bindUser', { name, subject }));

/** A code serves once, so this forgets the last one instead of waiting for the next. */
async function freshCode(name) {
  await kms.sql('UPDATE users SET totp_step = 0 WHERE name = $1', [name]);
  return kms.code(name);
}

/** Begins a sign-on and logs in at the provider. Gives the input of `finishSignOn`. */
async function answered(subject, client = stranger) {
  const { url, ticket } = await client.call('beginSignOn', {});
  return { ticket, response: await provider.answer(url, subject) };
}
const signOn = async (subject) => stranger.call('finishSignOn', await answered(subject));
const withCode = async ({ name, ticket }) => stranger.call('giveSignOnCode', { ticket, code: await freshCode(name) });

/** The call must be refused, give no login, and leave one event with this cause. */
async function refusedFor(cause, call, status = 401) {
  const count = `SELECT count(*) FROM tokens`;
  const [logins, [{ seq }]] = [await kms.sql(count), await events({ limit: 1 })];
  const problem = await refusal(call());
  expect(problem.status).toBe(status);
  expect((await events({ limit: 5 })).filter((event) => event.seq > seq)).toMatchObject([
    { kind: 'login.failed', detail: { method: 'sign-on', cause } },
  ]);
  expect(await kms.sql(count)).toEqual(logins);
  expect(JSON.stringify(problem)).not.toContain(clientSecret);
  return problem;
}

async function withReplica(changes, work) {
  const replica = await startService(kms.storage.settings({ ...env, ...changes }), { workers: false });
  try {
    await kms.unseal(undefined, replica.url);
    await work(kms.client(undefined, {}, replica.url));
  } finally {
    await replica.close();
  }
}

test.each([
  ['KEYROOM_OIDC_ISSUER', 'http://login.example.com'],
  ['KEYROOM_OIDC_ISSUER', 'https://login.example.com/.well-known/openid-configuration'],
  ['KEYROOM_OIDC_CONSOLE_URL', 'http://keyroom.example.com'],
  ['KEYROOM_OIDC_CONSOLE_URL', 'https://keyroom.example.com/console'],
  ['KEYROOM_OIDC_CLIENT_ID', ''],
  ['KEYROOM_OIDC_CODE_ROLES', 'administrator'],
  ['KEYROOM_OIDC_MAX_AGE', '-1'],
])('%s=%s stops the start', (name, value) => {
  expect(() => loadSettings({ ...env, [name]: value })).toThrow(`Wrong setting ${name}:`);
});

describe('a binding', () => {
  test('takes two administrators, and its first use takes the code of the account', async () => {
    const asked = await admin.call('bindUser', { name: 'operator-a', subject: 'id-1' });
    const rival = await admin.call('bindUser', { name: 'custodian-a', subject: 'id-1' });
    expect(await codeOf(kms.approve(asked, 'admin-a'))).toBe('own_request');
    const input = await answered('id-1');
    const unbound = await refusedFor('unbound identity', () => stranger.call('finishSignOn', input));
    expect(unbound).toMatchObject({ code: 'identity_unbound', detail: expect.stringContaining('id-1') });

    await kms.approve(asked);
    expect(await codeOf(kms.approve(rival))).toBe('identity_taken');
    expect((await last('user.bound')).detail).toEqual({ user: 'operator-a', issuer: provider.issuer, subject: 'id-1' });
    const first = await signOn('id-1');
    expect(first).toEqual({ name: 'operator-a', login: null, returnTo: '/', ticket: expect.any(String) });
    await withCode(first);
    expect(await bindingOf('operator-a')).toMatchObject({ subject: 'id-1', confirmedAt: expect.any(String) });

    const { token } = await signOn('id-1');
    expect(await kms.client(token).call('whoAmI', {})).toMatchObject({ name: 'operator-a', roles: ['operator'] });
    expect(await last('login.succeeded')).toMatchObject({
      actor: 'operator-a',
      detail: { method: 'sign-on', subject: 'id-1', withCode: false },
    });
  });

  test('joins one identity to one account', async () => {
    expect(await codeOf(admin.call('bindUser', { name: 'admin-a', subject: 'id-1' }))).toBe('identity_taken');
    expect(await codeOf(admin.call('bindUser', { name: 'operator-a', subject: 'id-9' }))).toBe('already_bound');
    expect(await codeOf(signOn('ID-1'))).toBe('identity_unbound');
  });

  test('is not made by a name, an e-mail address or a role in the token', async () => {
    provider.forgery = { claims: { email: 'operator-a', preferred_username: 'operator-a' } };
    expect(await codeOf(signOn('operator-a'))).toBe('identity_unbound');
    provider.forgery = { claims: { roles: ['administrator'], groups: ['administrator'] } };
    expect((await signOn('id-1')).login.roles).toEqual(['operator']);
  });

  test('cannot be added or confirmed in the database', async () => {
    const write = (issuer, subject) =>
      kms.sql(`UPDATE users SET identity_issuer = $1, identity_subject = $2 WHERE name = 'custodian-a'`, [
        issuer,
        subject,
      ]);
    await write(provider.issuer, 'id-2');
    expect(await codeOf(signOn('id-2'))).toBe('identity_unbound');
    await write(null, null);
    await bind('custodian-a', 'id-2');
    await kms.sql(`UPDATE users SET identity_confirmed_at = now() WHERE name = 'custodian-a'`);
    expect(await codeOf(signOn('id-2'))).toBe('identity_unbound');
    await kms.sql(`UPDATE users SET identity_confirmed_at = NULL WHERE name = 'custodian-a'`);
  });
});

describe('the one-time code', () => {
  test('is asked of custodians and administrators every time, and serves once', async () => {
    await bind('admin-b', 'id-3');
    for (const subject of ['id-2', 'id-3']) {
      const first = await signOn(subject);
      const code = await freshCode(first.name);
      expect((await stranger.call('giveSignOnCode', { ticket: first.ticket, code })).login.name).toBe(first.name);
      await refusedFor('used ticket', () => withCode(first));
      await kms.sql('UPDATE users SET totp_step = 0 WHERE name = $1', [first.name]);
      await stranger.call('giveSignOnCode', { ticket: (await signOn(subject)).ticket, code });
      const { login, token, ticket } = await signOn(subject);
      expect([login, token]).toEqual([null, undefined]);
      await refusedFor('wrong code', () => stranger.call('giveSignOnCode', { ticket, code }));
    }
  });

  test('does not stand in for the provider', async () => {
    const { ticket } = await stranger.call('beginSignOn', {});
    await refusedFor('provider skipped', () => withCode({ name: 'custodian-a', ticket }));
    const [content, mac] = ticket.split('.');
    const identity = { issuer: provider.issuer, subject: 'id-2' };
    const claimed = JSON.stringify({ ...JSON.parse(Buffer.from(content, 'base64url').toString()), identity });
    const forged = `${Buffer.from(claimed).toString('base64url')}.${mac}`;
    await refusedFor('wrong ticket', () => withCode({ name: 'custodian-a', ticket: forged }));
  });

  test('locks the account when it is guessed, for both ways of logging in', async () => {
    const [pending, input] = [await signOn('id-2'), await answered('id-2')];
    await kms.sql('UPDATE users SET failures = 0');
    for (let guess = 0; guess < 5; guess++)
      await refusal(stranger.call('giveSignOnCode', { ticket: pending.ticket, code: 'x' }));
    await refusedFor('locked', () => withCode(pending));
    await refusedFor('locked', () => stranger.call('finishSignOn', input));
    const login = { name: 'custodian-a', password, code: await freshCode('custodian-a') };
    expect(await codeOf(stranger.call('login', login))).toBe('login_failed');
    await kms.sql('UPDATE users SET locked_until = NULL');
  });
});

describe('a forged answer gives no login', () => {
  const finish = (input) => () => stranger.call('finishSignOn', input);
  const changed = (response, name, value) => {
    const query = new URLSearchParams(response);
    query.set(name, value);
    return query.toString();
  };

  test("with another attempt's state or code, or another issuer", async () => {
    const [mine, theirs] = [await answered('id-9'), await answered('id-1')];
    await refusedFor('wrong state', finish({ ...mine, response: theirs.response }));
    const elsewhere = changed(theirs.response, 'iss', 'https://login.example.com');
    await refusedFor('malformed or wrongly signed', finish({ ...theirs, response: elsewhere }));
    // Only PKCE stops this at the provider: the state is right, and the code is good.
    const injected = changed(mine.response, 'code', new URLSearchParams(theirs.response).get('code'));
    await refusedFor('provider said invalid_grant', finish({ ...mine, response: injected }));
  });

  test('when it is replayed, or its ticket is used for a second answer', async () => {
    const { url, ticket } = await stranger.call('beginSignOn', {});
    const input = { ticket, response: await provider.answer(url, 'id-1') };
    await finish(input)();
    await refusedFor('provider said invalid_grant', finish(input));
    await refusedFor('used ticket', finish({ ticket, response: await provider.answer(url, 'id-1') }));
  });

  test("with no ticket, an old one or a browser's", async () => {
    const { response, ticket } = await answered('id-1');
    await refusedFor('no ticket', finish({ response }));
    const { keyring } = kms.service.get(Custody);
    const real = readTicket(keyring, ticket, false);
    const old = writeTicket(keyring, { ...real, begunAt: real.begunAt - 601_000 });
    await refusedFor('expired ticket', finish({ response, ticket: old }));
    await refusedFor('wrong ticket', finish({ response, ticket: writeTicket(keyring, { ...real, cookie: true }) }));
  });

  test.each([
    ['wrong aud', { claims: { aud: 'another-client' } }],
    ['wrong iss', { claims: { iss: 'https://login.example.com' } }],
    ['wrong nonce', { claims: { nonce: 'another' } }],
    ['wrong exp', { claims: { exp: 1 } }],
    ['wrong auth_time', { claims: { auth_time: 1 } }],
    ['wrong auth_time', { claims: { auth_time: undefined } }],
    ['wrong sub', { claims: { sub: 'id-1\0' } }],
    ['malformed or wrongly signed', { key: factoryKey }],
  ])('in an ID token: %s', async (cause, forgery) => {
    const input = await answered('id-1');
    provider.forgery = forgery;
    await refusedFor(cause, finish(input));
  });

  test('when the provider refused the person', async () => {
    await refusedFor('provider said access_denied', finish(await answered('nobody')));
  });

  test.each([
    'https://example.com',
    '//example.com',
    '/\\example.com',
    '/.//example.com',
    '/\t/example.com',
    'javascript:1',
  ])('and nobody is sent on to %j', async (returnTo) =>
    expect(await codeOf(stranger.call('beginSignOn', { returnTo }))).toBe('invalid_request'),
  );
});

describe('replicas', () => {
  test('each take a step of one sign-on, and the code can be left to custodians', () =>
    withReplica({ KEYROOM_OIDC_CODE_ROLES: 'custodian' }, async (replica) => {
      const pending = await replica.call('finishSignOn', await answered('id-2'));
      expect((await withCode(pending)).login.name).toBe('custodian-a');
      expect((await replica.call('finishSignOn', await answered('id-3'))).login.name).toBe('admin-b');
    }));

  test('give up on a provider that is silent, stalls or fails, and passwords still work', () =>
    withReplica({ KEYROOM_OIDC_TIMEOUT: '1' }, async (replica) => {
      const metadata = '/.well-known/openid-configuration';
      const begin = () => replica.call('beginSignOn', {});
      for (const fault of [() => undefined, (response) => response.write('{')]) {
        provider.faults = { [metadata]: fault };
        await refusedFor('no answer in time', begin, 503);
      }
      provider.faults = {};
      const input = await answered('id-1');
      provider.faults = { '/token': (response) => response.writeHead(502).end() };
      await refusedFor('HTTP 502', () => stranger.call('finishSignOn', input), 503);
      provider.faults = {};
      await replica.call('login', { name: 'operator-a', password, code: await freshCode('operator-a') });
    }));

  test("keep the client's secret out of the log and the trail, also when the provider refuses it", async () => {
    const secret = `${clientSecret}-wrong`;
    const settings = { ...env, KEYROOM_OIDC_CLIENT_SECRET: secret, KEYROOM_LOG_LEVEL: 'debug' };
    const service = await box.serve(kms.folder, { env: { ...settings, DATABASE_URL: kms.settings.databaseUrl } });
    await kms.unseal(undefined, box.env.KEYROOM_URL);
    const replica = kms.client(undefined, {}, box.env.KEYROOM_URL);
    const input = await answered('id-1', replica);
    const problem = await refusal(replica.call('finishSignOn', input));
    expect(problem).toMatchObject({ code: 'provider_unavailable', detail: expect.stringContaining('ID or secret') });
    const { stdout, stderr } = await service.stop();
    expect(stderr).toContain('finishSignOn');
    const written = stdout + stderr + JSON.stringify(await events({}));
    for (const text of [clientSecret, input.ticket, new URLSearchParams(input.response).get('code')]) {
      expect(written).not.toContain(text);
    }
  });
});

describeWith('Chromium', Boolean(chromiumPath))('in a browser', () => {
  let browser;
  beforeAll(async () => void (browser = await launch()));
  afterAll(() => browser.close());

  async function atProvider(visitor: Visitor, subject) {
    await visitor.send({ 'Company ID': subject }, 'Continue');
    await visitor.page.waitForURL((url) => url.origin === kms.service.url);
    visitor.faults = visitor.faults.filter((fault) => !fault.includes(`request for ${provider.issuer}/`));
  }

  async function inspect(visitor: Visitor, title) {
    await visitor.inspect(title);
    if (!process.env.SCREENSHOTS) return;
    await visitor.page.setViewportSize({ width: 390, height: 800 });
    await visitor.inspect(`${title} phone`);
    await visitor.page.setViewportSize({ width: 1360, height: 860 });
  }

  test('an administrator logs in, binds and unbinds, and the login page leaves nothing on the trail', async () => {
    const visitor = await Visitor.arrive(browser, kms.service.url, 'admin-b');
    const { page } = visitor;
    const [before] = await events({ limit: 1 });
    await page.goto('/');
    await visitor.see('Log in with Example Company');
    const ended = { name: '__Host-keyroom', value: 'kr_ended', url: kms.service.url, secure: true, httpOnly: true };
    await page.context().addCookies([ended]);
    await page.goto('/users');
    await visitor.see('Log in with Example Company');
    expect(await events({ limit: 1 })).toEqual([before]);
    await inspect(visitor, 'sign-on login');

    await visitor.press('Log in with Example Company');
    await atProvider(visitor, 'id-3');
    await visitor.see('To finish logging in as admin-b');
    expect(page.url()).toBe(`${kms.service.url}/sign-on`);
    await inspect(visitor, 'sign-on code');
    await visitor.send({ 'Authenticator code': await freshCode('admin-b') }, 'Log in');
    expect(await visitor.rows('Users', 'id-1')).toContainEqual(expect.arrayContaining(['admin-b', 'id-3']));
    expect((await page.context().cookies()).map(({ name }) => name)).not.toContain('__Host-keyroom-sign-on');
    await inspect(visitor, 'sign-on users');

    await visitor.begin('Bind an identity to admin-a');
    await inspect(visitor, 'sign-on bind');
    await visitor.send({ Subject: 'id-4' }, 'Bind');
    await visitor.dismiss();
    const [approval] = (await admin.call('listApprovals', { state: 'pending' })).items;
    expect(approval).toMatchObject({ action: 'user.bind', requestedBy: 'admin-b', content: { subject: 'id-4' } });
    await visitor.act('Unbind custodian-a', { Reason: 'Moved' }, 'Unbind');
    await visitor.closed();
    expect(await bindingOf('custodian-a')).toBeNull();

    // The provider still has its own session, and must ask again all the same.
    await page.getByRole('button', { name: 'Log out' }).click();
    await visitor.press('Log in with Example Company');
    await visitor.see('Company ID');
  });

  test("a stranger is shown their subject, and the command takes an operator's answer", async () => {
    const visitor = await Visitor.arrive(browser, kms.service.url, 'operator-a');
    await visitor.page.goto('/');
    await visitor.press('Log in with Example Company');
    await atProvider(visitor, '<img src=x>');
    await visitor.see('Its subject is: <img src=x>');
    await inspect(visitor, 'sign-on unbound');

    await visitor.page.context().clearCookies();
    Object.assign(box.env, { KEYROOM_URL: kms.service.url, KEYROOM_CA_FILE: box.write('ca.pem', kms.ca) });
    const command = box.start('login --sso --json', { input: null });
    const [url] = await command.waitFor(() => /https:\S+(?=\n)/.exec(command.stderr));
    await visitor.page.goto(url);
    await atProvider(visitor, 'id-1');
    const answer = await visitor.secret('Answer');
    await inspect(visitor, 'sign-on terminal');
    command.child.stdin.end(`${answer}\n`);
    expect((await command.ended).json).toMatchObject({ name: 'operator-a', kind: 'login' });
    const { token } = JSON.parse(box.read('config/login.json'));
    expect((await kms.client(token).call('whoAmI', {})).name).toBe('operator-a');
  });
});

test("the login page's question says nothing about a token", async () => {
  const client = kms.client(kms.tokens['admin-a']);
  expect(await client.call('getBrowserLogin', {})).toEqual({ login: null });
});

describe('an account', () => {
  const reason = 'A placeholder reason';

  test('that is unbound loses its logins, and a sign-on that was under way', async () => {
    const [{ token }, input] = [await signOn('id-1'), await answered('id-1')];
    const asAdmin = { KEYROOM_URL: kms.service.url, KEYROOM_TOKEN: kms.tokens['admin-a'] };
    const options = { env: { ...asAdmin, KEYROOM_CA_FILE: box.write('ca.pem', kms.ca) } };
    expect((await box.json('user unbind operator-a --reason moved', options)).binding).toBeNull();
    expect((await last('user.unbound')).detail).toMatchObject({ user: 'operator-a', subject: 'id-1', reason: 'moved' });
    expect((await refusal(kms.client(token).call('whoAmI', {}))).status).toBe(401);
    await refusedFor('unbound identity', () => stranger.call('finishSignOn', input));
    expect(await codeOf(admin.call('unbindUser', { name: 'operator-a', reason }))).toBe('not_bound');
    await kms.approve(await box.json('user bind operator-a --subject id-1', options));
    expect((await signOn('id-1')).login).toBeNull();
  });

  test('that is reset loses its binding, and can be bound but not used while it is invited', async () => {
    const pending = await signOn('id-1');
    await kms.approve(await admin.call('resetUser', { name: 'operator-a', reason }));
    await refusedFor('unbound identity', () => withCode(pending));
    await bind('operator-a', 'id-1');
    await refusedFor('invited', () => withCode(pending));
  });

  test('that is disabled loses its binding, and the requests for one', async () => {
    expect((await admin.call('disableUser', { name: 'operator-a', reason })).binding).toBeNull();
    expect(await codeOf(signOn('id-1'))).toBe('identity_unbound');
    expect(await codeOf(admin.call('bindUser', { name: 'operator-a', subject: 'id-1' }))).toBe('user_inactive');

    await kms.approve(await admin.call('createUser', { name: 'auditor-a', roles: ['auditor'] }));
    const asked = await admin.call('bindUser', { name: 'auditor-a', subject: 'id-1' });
    await admin.call('disableUser', { name: 'auditor-a', reason });
    expect(await codeOf(kms.approve(asked))).toBe('already_decided');
  });

  test('that is suspended stays out', async () => {
    const input = await answered('id-3');
    await admin.call('resetUser', { name: 'admin-b', reason });
    await refusedFor('suspended', () => stranger.call('finishSignOn', input));
    expect((await admin.call('verifyAudit', {})).ok).toBe(true);
  });
});
