import { randomUUID } from 'node:crypto';
import { ApprovalsService } from '#kms/approvals/approvals.service';
import { Database } from '#kms/database/database';
import { OverviewService } from '#kms/operations/overview.service';
import { startService } from '#kms/service';
import { until } from './support/cli.js';
import { refusal } from './support/kms.js';
import { password, ProductionKms } from './support/production.js';

describe('in production', () => {
  let kms: ProductionKms;
  let a, b;
  beforeAll(async () => {
    kms = await ProductionKms.start();
    [a, b] = [kms.as['admin-a'], kms.as['admin-b']];
    await a.call('createMerchant', { name: 'shop' });
    await kms.addUser('operator-a', ['operator']);
    await kms.addUser('clerk', ['merchant'], 'shop');
  });
  afterAll(() => kms.close());

  const login = (name, more = {}) => kms.client().call('login', { name, password, code: kms.code(name, 1), ...more });

  test('an approver is another person, approves the exact content, and does so once', async () => {
    const asked = await a.call('createUser', { name: 'auditor-a', roles: ['auditor'] });
    const { id, digest } = asked.approval;
    expect(await refusal(a.call('approve', { id, digest }))).toMatchObject({ code: 'own_request' });
    expect(await refusal(b.call('approve', { id, digest: '0'.repeat(64) }))).toMatchObject({ code: 'content_changed' });

    const rewrite = (role) =>
      kms.sql(`UPDATE approvals SET content = jsonb_set(content, '{roles}', $2) WHERE id = $1`, [id, `["${role}"]`]);
    await rewrite('administrator');
    expect(await refusal(kms.approve(asked))).toMatchObject({ code: 'record_altered' });
    await rewrite('auditor');

    const twice = await Promise.allSettled([kms.approve(asked), kms.approve(asked)]);
    expect(twice.map(({ value, reason }) => value?.state ?? reason.code).sort()).toEqual([
      'already_decided',
      'approved',
    ]);
  });

  test('neither the requester nor the approver can become the new user', async () => {
    const asked = await a.call('createUser', { name: 'second-self', roles: ['administrator'] });
    const begin = (invitation) => refusal(kms.client().call('beginActivation', { name: 'second-self', invitation }));
    const half = asked.approval.result.invitation;
    const { result } = await kms.approve(asked);
    for (const invitation of [half, result.invitation, `${half} ${half}`])
      expect((await begin(invitation)).status).toBe(401);
    for (const client of [a, b])
      expect((await client.call('getApproval', { id: asked.approval.id })).result).toBeUndefined();
  });

  test('a request that nobody approves expires, and a rejected one does nothing', async () => {
    const [late, unwanted] = await Promise.all(
      ['late', 'unwanted'].map((name) => a.call('createUser', { name, roles: ['auditor'] })),
    );
    await b.call('reject', { id: unwanted.approval.id, reason: 'not needed' });
    await kms.edit('approvals', { id: late.approval.id }, { expiresAt: new Date() });
    expect(await refusal(kms.approve(late))).toMatchObject({ code: 'approval_expired' });
    await kms.service.get(ApprovalsService).expire();
    expect(await kms.sql(`SELECT state FROM approvals WHERE subject IN ('late', 'unwanted') ORDER BY subject`)).toEqual(
      [{ state: 'expired' }, { state: 'rejected' }],
    );
    expect(await kms.sql(`SELECT name FROM users WHERE name IN ('late', 'unwanted')`)).toEqual([]);
  });

  test('an administrator can reach neither card data nor keys, by token or by role', async () => {
    for (const terms of [
      { roles: ['merchant'], merchant: 'shop' },
      { roles: ['custodian'] },
      { roles: ['administrator'] },
    ]) {
      expect(await refusal(a.call('createToken', { name: 'wider', ...terms }))).toMatchObject({
        code: 'role_not_delegable',
      });
    }
    const both = { name: 'admin-a', roles: ['administrator', 'merchant'], merchant: 'shop' };
    expect(await refusal(a.call('changeUser', both))).toMatchObject({ code: 'roles_conflict' });
    expect(await refusal(a.call('createLoginLink', {}))).toMatchObject({ code: 'test_only' });
    expect(await refusal(a.call('disableUser', { name: 'admin-b', reason: 'alone' }))).toMatchObject({
      code: 'last_administrators',
    });
  });

  test("a merchant's token is stored hashed, makes no others, and ends with its owner", async () => {
    const { token, merchant, owner } = await kms.as.clerk.call('createToken', {
      name: 'gateway',
      roles: ['merchant'],
      reveal: true,
    });
    expect([merchant, owner]).toEqual(['shop', 'clerk']);
    expect(await kms.sql('SELECT id FROM tokens t WHERE strpos(t::text, $1) > 0', [token])).toEqual([]);
    const gateway = kms.client(token);
    expect(await refusal(gateway.call('createToken', { name: 'more', roles: ['merchant'] }))).toMatchObject({
      code: 'login_required',
    });
    expect((await kms.as['operator-a'].call('listTokens', {})).items).toEqual([]);
    await a.call('disableUser', { name: 'clerk', reason: 'left' });
    for (const client of [gateway, kms.as.clerk]) expect((await refusal(client.call('whoAmI', {}))).status).toBe(401);
  });

  test('a code serves once, five failures lock, logins expire, and every failure looks the same', async () => {
    await kms.addUser('careless', ['auditor']);
    const code = kms.code('careless', 1);
    const { token } = await login('careless', { code });
    const failures = [await refusal(login('careless', { code })), await refusal(login('careless', { name: 'nobody' }))];
    for (let n = 0; n < 4; n++) failures.push(await refusal(login('careless', { password: 'not the password' })));
    await kms.sql(`UPDATE users SET totp_step = 0 WHERE name = 'careless'`);
    failures.push(await refusal(login('careless')));
    expect(new Set(failures.map(({ detail }) => detail)).size).toBe(1);
    expect((await a.call('listUsers', {})).items).toContainEqual(
      expect.objectContaining({ name: 'careless', state: 'locked' }),
    );
    expect((await a.call('searchAudit', { kind: 'login.failed' })).items).toHaveLength(7);

    await kms.sql(`UPDATE users SET locked_until = now() WHERE name = 'careless'`);
    await login('careless');
    await kms.edit('tokens', { owner: 'careless' }, { expiresAt: new Date() });
    expect((await refusal(kms.client(token).call('whoAmI', {}))).status).toBe(401);
    expect((await kms.sql(`SELECT password_hash FROM users WHERE name = 'careless'`))[0].password_hash).toMatch(
      /^\$argon2id\$/,
    );
  });

  test('a run needs an enrolled station, a logged-in operator and a batch', async () => {
    const station = await kms.enrol('line_1');
    const operator = kms.tokens['operator-a'];
    const { token } = await kms.as['operator-a'].call('createToken', { name: 'factory', roles: ['operator'] });
    const open = async (client) =>
      (await refusal(client.call('openRun', { id: randomUUID(), port: 'a', profile: 'p', merchant: 'shop' }))).code;
    expect(await open(kms.client(operator))).toBe('station_required');
    expect(await open(kms.client(undefined, station))).toBe('login_required');
    expect(await open(kms.client(token, station))).toBe('login_required');
    const attended = kms.client(operator, station);
    expect(await open(attended)).toBe('batch_required');
    await a.call('revokeStation', { name: 'line_1', reason: 'stolen' });
    expect(await open(attended)).toBe('station_revoked');
  });

  test('an enrolment code serves once, and only after approval', async () => {
    const asked = await a.call('createStation', { name: 'line-2' });
    const publicKey = (await kms.enrol()).cert;
    const enrol = () => kms.client().call('enrolStation', { code: asked.approval.result.code, publicKey });
    expect((await refusal(enrol())).status).toBe(401);
    await kms.approve(asked);
    await enrol();
    expect((await refusal(enrol())).status).toBe(401);
  });

  test('an enrolment code ends, and so does the certificate of the service, with a warning', async () => {
    const asked = await a.call('createStation', { name: 'line-3' });
    await kms.approve(asked);
    await kms.edit('stations', { name: 'line-3' }, { expiresAt: new Date() });
    const late = { code: asked.approval.result.code, publicKey: (await kms.enrol()).cert };
    expect((await refusal(kms.client().call('enrolStation', late))).status).toBe(401);

    const overviews = kms.service.get(OverviewService);
    const warnings = async () => (await overviews.overview()).attention.filter(({ kind }) => kind === 'certificate');
    expect(await warnings()).toEqual([]);
    const clock = jest.spyOn(Date, 'now').mockReturnValue(Date.now() + 800 * 86_400_000);
    expect(await warnings().finally(() => clock.mockRestore())).toHaveLength(1);
  });

  test('a change of roles is approved only against the roles that it showed', async () => {
    await kms.addUser('mover', ['auditor']);
    const stale = await a.call('changeUser', { name: 'mover', roles: ['auditor', 'operator'] });
    await kms.approve(await a.call('changeUser', { name: 'mover', roles: ['operator'] }));
    expect(await refusal(kms.approve(stale))).toMatchObject({ code: 'content_changed' });
  });

  test('spaces around a password do not count, as a prompt or a file would lose them', async () => {
    expect(await login('operator-a', { password: ` ${password} ` })).toMatchObject({ name: 'operator-a' });
  });

  test('a scheduled job whose turn came while sealed is made up once the service is open', async () => {
    const worker = await startService({ ...kms.settings, databaseUrl: kms.service.get(Database).url }, { api: false });
    try {
      const missed = () => kms.sql(`SELECT FROM bullmq.job WHERE id = 'missed-audit.verify'`);
      await until(async () => (await missed()).length === 1);
      expect((await a.call('getAuditState', {})).verified).toBeNull();
      await kms.unseal(undefined, worker.url);
      expect(await until(async () => (await a.call('getAuditState', {})).verified)).toMatchObject({ ok: true });
    } finally {
      await worker.close();
    }
  });

  describe('when one of two administrators cannot log in', () => {
    const invitation = (asked, granted) => `${asked.approval.result.invitation} ${granted.result.invitation}`;
    const reset = (name) => a.call('resetUser', { name, reason: 'lost' });
    beforeAll(() => kms.addUser('custodian-a', ['custodian']));

    test('a custodian approves their reset, and neither of the two can take the account', async () => {
      const leftBehind = await b.call('createStation', { name: 'left-behind' });
      const asked = await reset('admin-b');
      expect(asked.approval.approverRole).toBe('custodian');
      expect(await refusal(kms.approve(asked, 'admin-a'))).toMatchObject({ code: 'forbidden' });
      expect((await refusal(b.call('whoAmI', {}))).status).toBe(401);

      const granted = await kms.approve(asked, 'custodian-a');
      for (const { result } of [asked.approval, granted]) {
        const begun = kms.client().call('beginActivation', { name: 'admin-b', invitation: result.invitation });
        expect(await refusal(begun)).toMatchObject({ code: 'wrong_invitation' });
      }
      b = await kms.activate('admin-b', invitation(asked, granted));
      expect(await refusal(kms.approve(leftBehind, 'admin-a'))).toMatchObject({ code: 'already_decided' });
      expect((await b.call('searchAudit', { kind: 'approval.granted' })).items[0]).toMatchObject({
        actor: 'custodian-a',
        detail: { action: 'user.reset', subject: 'admin-b', requestedBy: 'admin-a', approverRole: 'custodian' },
      });
    });

    test('a custodian stands in for nothing that an administrator could approve', async () => {
      const requests = [
        await reset('admin-a'),
        await reset('custodian-a'),
        await a.call('createUser', { name: 'admin-x', roles: ['administrator'] }),
      ];
      for (const asked of requests) {
        expect(await refusal(kms.approve(asked, 'custodian-a'))).toMatchObject({ code: 'forbidden' });
      }
    });

    test('an administrator who is a custodian too is still one person', async () => {
      await kms.approve(await a.call('changeUser', { name: 'admin-a', roles: ['administrator', 'custodian'] }));
      a = kms.as['admin-a'] = kms.client((await login('admin-a')).token);
      expect(await refusal(kms.approve(await reset('admin-b'), 'admin-a'))).toMatchObject({ code: 'own_request' });
    });

    test('one who has left is shut out and replaced, and the custodian then stands down', async () => {
      await kms.approve(await reset('admin-b'), 'custodian-a');
      const create = (name, roles = ['administrator']) => a.call('createUser', { name, roles });
      const [asked, late, clerk] = [await create('admin-c'), await create('admin-d'), await create('c', ['custodian'])];
      expect(await refusal(kms.approve(clerk, 'custodian-a'))).toMatchObject({ code: 'forbidden' });
      await kms.activate('admin-c', invitation(asked, await kms.approve(asked, 'custodian-a')));
      expect(await a.call('disableUser', { name: 'admin-b', reason: 'left' })).toMatchObject({ state: 'disabled' });
      expect(await refusal(kms.approve(late, 'custodian-a'))).toMatchObject({ code: 'content_changed' });
      expect((await reset('admin-b')).approval.approverRole).toBe('administrator');
    });
  });
});
