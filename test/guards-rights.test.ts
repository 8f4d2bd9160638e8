import { randomUUID } from 'node:crypto';
import { request } from 'node:https';
import { Database } from '#kms/database/database';
import { AccessGate } from '#kms/bootstrap/access-gate';
import { until } from './support/cli.js';
import { refusal } from './support/kms.js';
import { password, ProductionKms } from './support/production.js';

let kms: ProductionKms;
let a, b;
beforeAll(async () => {
  kms = await ProductionKms.start();
  [a, b] = [kms.as['admin-a'], kms.as['admin-b']];
  await a.call('createMerchant', { name: 'shop' });
  for (const name of ['custodian-a', 'custodian-b']) await kms.addUser(name, ['custodian']);
  await kms.approve(await kms.as['custodian-a'].call('generateKey', { name: 'kek', type: 'kek-aes' }), 'custodian-b');
  const bdk = { name: 'bdk', type: 'bdk-tdes', exportable: true };
  await kms.approve(await kms.as['custodian-a'].call('generateKey', bdk), 'custodian-b');
});
afterAll(() => kms.close());

const disable = (name, by = a) => by.call('disableUser', { name, reason: 'left' });
const stateOf = async (name) => (await kms.sql('SELECT state FROM users WHERE name = $1', [name]))[0].state;
const liveTokensOf = (owner) => kms.sql('SELECT FROM tokens WHERE owner = $1 AND revoked_at IS NULL', [owner]);

/** Logs in again, after an earlier login has been ended. */
async function logIn(name) {
  await kms.sql('UPDATE users SET totp_step = 0 WHERE name = $1', [name]);
  const { token } = await kms.client().call('login', { name, password, code: kms.code(name) });
  return (kms.as[name] = kms.client(token));
}

/** Sends a request's headers and waits until it has been let in. The function that it gives sends the body. */
async function begin(name, path) {
  const admit = jest.spyOn(kms.service.get(AccessGate), 'admit');
  const headers = { authorization: `Bearer ${kms.tokens[name]}`, 'content-type': 'application/json' };
  const slow = request(kms.service.url + path, { method: 'POST', ca: kms.ca, headers, agent: false });
  const status = new Promise((resolve) => slow.on('response', (response) => resolve(response.resume().statusCode)));
  slow.flushHeaders();
  await until(() => admit.mock.results.length > 0);
  await admit.mock.results[0].value;
  admit.mockRestore();
  return (body) => slow.end(JSON.stringify(body)) && status;
}

/** Runs `work` while a table is locked, so that a request stops in the middle of its transaction. */
function whileLocked(table, work) {
  return kms.service.get(Database).db.transaction(async (db) => {
    await db.query(`LOCK ${table}`);
    const waiting = async (count) => (await kms.sql('SELECT FROM pg_locks WHERE NOT granted')).length >= count;
    return { pending: await work(waiting) };
  });
}

describe('a caller who is withdrawn', () => {
  test('while the body is on its way makes no token', async () => {
    await kms.addUser('slow', ['merchant'], 'shop');
    const finish = await begin('slow', '/v1/tokens');
    await disable('slow');
    expect(await finish({ name: 'kept', roles: ['merchant'], reveal: true })).toBe(401);
    expect(await liveTokensOf('slow')).toEqual([]);
  });

  test('while the body is on its way approves no export', async () => {
    await kms.addUser('custodian-c', ['custodian']);
    const { id, digest } = (await kms.as['custodian-a'].call('exportKey', { name: 'bdk', kek: 'kek' })).approval;
    const finish = await begin('custodian-c', `/v1/approvals/${id}/approve`);
    await disable('custodian-c');
    expect(await finish({ digest })).toBe(401);
    expect((await a.call('searchAudit', { kind: 'key.exported' })).items).toEqual([]);
  });

  test('in the middle of making a token is left with none', async () => {
    const racer = await kms.addUser('racer', ['merchant'], 'shop');
    const { pending } = await whileLocked('merchants', async (waiting) => {
      const making = racer.call('createToken', { name: 'kept', roles: ['merchant'], reveal: true });
      await until(() => waiting(1));
      let disabled = false;
      const disabling = disable('racer').then(() => (disabled = true));
      await until(async () => disabled || (await waiting(2)));
      return [making, disabling];
    });
    await Promise.allSettled(pending);
    expect([await stateOf('racer'), await liveTokensOf('racer')]).toEqual(['disabled', []]);
  });

  test('in the middle of a change, by a logout, changes nothing', async () => {
    const { pending } = await whileLocked('merchants', async (waiting) => {
      const making = refusal(b.call('createMerchant', { name: 'late' }));
      await until(() => waiting(1));
      await b.call('logout', {});
      return [making];
    });
    const [problem] = await Promise.all(pending).finally(async () => (b = await logIn('admin-b')));
    expect(problem).toMatchObject({ status: 401 });
    expect(await kms.sql(`SELECT FROM merchants WHERE name = 'late'`)).toEqual([]);
  });
});

describe('a withdrawal ends', () => {
  test.each([
    ['resetUser', { reason: 'lost phone' }],
    ['changeUser', { roles: ['operator'] }],
  ])('a waiting %s of the same person', async (route, terms) => {
    const name = route.toLowerCase();
    await kms.addUser(name, ['auditor']);
    const asked = await a.call(route, { name, ...terms });
    await disable(name);
    expect(await refusal(kms.approve(asked))).toMatchObject({ code: 'already_decided' });
    expect(await stateOf(name)).toBe('disabled');
  });

  test("a station's waiting renewal", async () => {
    await kms.enrol('line-1');
    const renewed = kms.client(undefined, await kms.enrol('line-1'));
    expect(await renewed.call('whoAmI', {})).toMatchObject({ station: 'line-1' });
    const asked = await a.call('createStation', { name: 'line-1' });
    await b.call('revokeStation', { name: 'line-1', reason: 'stolen' });
    expect(await refusal(kms.approve(asked))).toMatchObject({ code: 'already_decided' });
  });

  test('the enrolment codes that a dismissed administrator holds', async () => {
    const asked = await (await kms.addUser('admin-x', ['administrator'])).call('createStation', { name: 'theirs' });
    await kms.approve(asked);
    await disable('admin-x');
    const enrolment = { code: asked.approval.result.code, publicKey: (await kms.enrol()).cert };
    expect(await refusal(kms.client().call('enrolStation', enrolment))).toMatchObject({ code: 'wrong_code' });
  });
});

test('each fetch of an exported block is on the trail', async () => {
  const asked = await kms.as['custodian-a'].call('exportKey', { name: 'bdk', kek: 'kek' });
  await kms.approve(asked, 'custodian-b');
  const { id } = asked.approval;
  expect((await kms.as['custodian-b'].call('getApproval', { id })).result).toBeUndefined();
  expect((await kms.as['custodian-a'].call('getApproval', { id })).result.block).toMatch(/^D/);
  expect((await a.call('searchAudit', { kind: 'approval.result-fetched' })).items).toMatchObject([
    { actor: 'custodian-a', detail: { approval: id } },
  ]);
});

describe('when one of two administrators asks to reset the other', () => {
  const reset = (by, name) => by.call('resetUser', { name, reason: 'leaving' });
  const rejectAs = (name, { approval: { id } }) => kms.as[name].call('reject', { id, reason: 'not agreed' });

  test('the other is shut out at once, the first gains nothing, and a custodian can undo it', async () => {
    await disable('custodian-b');
    const asked = await reset(b, 'admin-a');
    try {
      expect((await refusal(a.call('whoAmI', {}))).status).toBe(401);
      expect(await refusal(logIn('admin-a'))).toMatchObject({ code: 'login_failed' });

      expect(await refusal(disable('custodian-a', b))).toMatchObject({ code: 'last_custodian' });
      expect(await refusal(disable('admin-a', b))).toMatchObject({ code: 'last_administrators' });
      const friend = await b.call('createUser', { name: 'friend', roles: ['administrator'] });
      for (const request of [asked, friend]) expect((await refusal(kms.approve(request))).status).toBe(403);
    } finally {
      await rejectAs('custodian-a', asked);
      a = await logIn('admin-a');
    }
    expect(await a.call('whoAmI', {})).toMatchObject({ name: 'admin-a' });
  });

  test('asking again does not shut them out again', async () => {
    await reset(b, 'admin-a');
    expect(await a.call('whoAmI', {})).toMatchObject({ name: 'admin-a' });
  });

  test('the one who is leaving can neither reject their replacement nor disable the last custodian', async () => {
    const asked = await reset(a, 'admin-b');
    const replacement = await a.call('createUser', { name: 'admin-c', roles: ['administrator'] });
    expect((await refusal(rejectAs('admin-b', replacement))).status).toBe(401);
    expect((await refusal(disable('custodian-a', b))).status).toBe(401);

    await kms.approve(asked, 'custodian-a');
    const { result } = await kms.approve(replacement, 'custodian-a');
    await kms.activate('admin-c', `${replacement.approval.result.invitation} ${result.invitation}`);
    expect(await disable('admin-b')).toMatchObject({ state: 'disabled' });
  });
});

describe('with no administrator to approve it', () => {
  const give = (name, share) => kms.client().call('recoverWithShare', { name, share });

  test('a threshold of shares invites one, on the record, and no holder can become them', async () => {
    const first = await give('admin-r', kms.shares[0]);
    expect(first).toMatchObject({ given: 1, threshold: 2, invited: false });
    const second = await give('admin-r', kms.shares[2]);
    expect(second.invited).toBe(true);
    for (const { invitation } of [first, second]) {
      expect((await refusal(kms.client().call('beginActivation', { name: 'admin-r', invitation }))).status).toBe(401);
    }
    const recovered = await kms.activate('admin-r', `${first.invitation} ${second.invitation}`);
    expect((await recovered.call('searchAudit', { kind: 'user.recovered' })).items).toMatchObject([
      { detail: { user: 'admin-r', shares: [1, 3] } },
    ]);
  });

  test('one share given twice, shares for different names, and a wrong share invite nobody', async () => {
    for (let n = 0; n < 2; n++) expect(await give('admin-s', kms.shares[0])).toMatchObject({ given: 1 });
    expect(await give('admin-t', kms.shares[1])).toMatchObject({ given: 1 });
    expect(await refusal(give('admin-s', randomUUID().replaceAll('-', '')))).toMatchObject({ code: 'wrong_share' });
    expect(await refusal(give('admin-a', kms.shares[0]))).toMatchObject({ code: 'name_taken' });
    expect(await kms.sql(`SELECT FROM users WHERE name IN ('admin-s', 'admin-t')`)).toEqual([]);
  });

  test("custodians' logins do not stand in for shares", async () => {
    const asking = kms.as['custodian-a'].call('recoverWithCustodians', { name: 'admin-u', reason: 'all gone' });
    expect(await refusal(asking)).toMatchObject({ code: 'wrong_custody' });
  });
});
