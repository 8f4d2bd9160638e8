import { policyControls } from '#api';
import { Database } from '#kms/database/database';
import { controlsOff } from '#kms/policy/attention';
import { base64, refusal } from './support/kms.js';
import { ProductionKms } from './support/production.js';

let kms: ProductionKms;
let a, b, operator;
const set = (control, on, who = a) => who.call('setPolicyControl', { control, on });
const on = async () => (await operator.call('getPolicy', {})).controls.filter(({ on }) => on).map(({ name }) => name);
const stateOf = async ({ approval }) => (await a.call('getApproval', { id: approval.id })).state;

beforeAll(async () => {
  kms = await ProductionKms.start();
  ({ 'admin-a': a, 'admin-b': b } = kms.as);
  operator = await kms.addUser('operator-a', ['operator']);
  for (const name of ['shop', 'buyer']) await a.call('createMerchant', { name });
});
afterAll(() => kms.close());

describe('the policy', () => {
  const control = 'destruction-delay';

  test('starts with every control off, and each is named until it is on', async () => {
    const named = async (production) =>
      (await controlsOff(kms.service.get(Database).db, production)).map(({ subject }) => subject);
    expect([await on(), await named(true), await named(false)]).toEqual([[], policyControls, []]);
    expect((await set(control, true)).approval).toBeNull();
    expect(await on()).toEqual([control]);
    expect(await named(true)).toEqual(policyControls.filter((name) => name !== control));
  });

  test('turning a control on again withdraws the request to turn it off', async () => {
    const asked = await set(control, false);
    expect(asked.controls.find(({ name }) => name === control)).toMatchObject({ on: true, waiting: asked.approval.id });
    expect((await set(control, false, b)).approval.id).toBe(asked.approval.id);
    await set(control, true, b);
    expect(await refusal(kms.approve(asked))).toMatchObject({ code: 'already_decided' });
    expect(await on()).toEqual([control]);
  });

  test('turning it off takes two', async () => {
    const asked = await set(control, false);
    expect(await refusal(kms.approve(asked, 'admin-a'))).toMatchObject({ code: 'own_request' });
    await kms.approve(asked);
    expect(await on()).toEqual([]);
    const [last] = (await a.call('searchAudit', { kind: 'policy.changed' })).items;
    expect(last).toMatchObject({ actor: 'admin-b', detail: { control, on: false } });
    expect((await set(control, false)).approval).toBeNull();
  });

  test.each([`UPDATE policy SET controls = '{}', mac = NULL`, 'DELETE FROM policy'])(
    'after %s every control is on, and two people can still turn one off',
    async (sql) => {
      await kms.sql(sql);
      expect(await on()).toEqual(policyControls);
      await kms.approve(await set(control, false));
      expect(await on()).toEqual(policyControls.filter((name) => name !== control));
    },
  );
});

describe('two-person-release', () => {
  beforeAll(() => kms.edit('policy', { id: 1 }, { controls: ['two-person-release'] }));
  const act = (serial, action, who = a) => who.call('setDeviceState', { serial, action, reason: `to ${action}` });
  async function quarantined(serial) {
    const add = `INSERT INTO devices (serial, model, merchant, state, complete, dialect)
                 VALUES ($1, 'bezel5', 'shop', 'provisioned', true, '{}')`;
    await kms.sql(add, [serial]);
    await act(serial, 'quarantine', operator);
  }

  test('a release waits for a second administrator', async () => {
    await quarantined('HELD001');
    const asked = await act('HELD001', 'release');
    expect(asked).toMatchObject({ serial: 'HELD001', state: 'quarantined', approval: { action: 'device.release' } });
    expect((await act('HELD001', 'release', b)).approval.id).toBe(asked.approval.id);
    expect(await refusal(kms.approve(asked, 'admin-a'))).toMatchObject({ code: 'own_request' });
    await kms.approve(asked);
    expect((await a.call('getDevice', { serial: 'HELD001' })).state).toBe('provisioned');
    expect((await a.call('searchAudit', { kind: 'device.released' })).items).toMatchObject([
      { actor: 'admin-b', detail: { requestedBy: 'admin-a' } },
    ]);
  });

  test.each(['quarantine', 'retire'])('to %s a device withdraws its waiting release and move', async (action) => {
    await quarantined(action);
    const release = await act(action, 'release');
    const move = await a.call('moveDevice', { serial: action, merchant: 'buyer', reason: 'sold' });
    await act(action, action, action === 'retire' ? b : operator);
    expect([await stateOf(release), await stateOf(move)]).toEqual(['rejected', 'rejected']);
    expect(await refusal(act(action, 'quarantine'))).toMatchObject({ code: 'wrong_device_state' });
  });

  test('a quarantine that races the approval of a release leaves the device in quarantine', async () => {
    for (let round = 0; round < 5; round++) {
      const serial = `RACE00${round}`;
      await quarantined(serial);
      const asked = await act(serial, 'release');
      const approving = kms.approve(asked).catch(({ problem }) => expect(problem.code).toBe('already_decided'));
      await Promise.all([approving, act(serial, 'quarantine', operator)]);
      expect((await a.call('getDevice', { serial })).state).toBe('quarantined');
    }
  });

  test('a longer grace period waits, and a shorter one does not', async () => {
    const change = (terms) => a.call('changeMerchant', { name: 'shop', ...terms });
    const stale = await change({ graceDays: 90, replay: 'refuse' });
    expect(stale).toMatchObject({ graceDays: 30, replay: 'refuse', approval: { state: 'pending' } });
    expect(await change({ graceDays: 0 })).toMatchObject({ graceDays: 0, approval: null });
    expect(await refusal(kms.approve(stale))).toMatchObject({ code: 'content_changed' });
    await kms.approve(await change({ graceDays: 7 }));
    expect(await change({})).toMatchObject({ graceDays: 7, replay: 'refuse' });
  });
});

describe('one-batch-per-serial', () => {
  const create = (name, serials) =>
    operator.call('createBatch', { name, profile: 'kiosk', merchant: 'shop', file: Buffer.from(serials.join('\n')) });
  const approve = async ({ approval: id }, who = 'admin-a') =>
    kms.approve({ approval: await a.call('getApproval', { id }) }, who);

  beforeAll(async () => {
    const custodian = await kms.addUser('custodian-a', ['custodian']);
    await kms.addUser('custodian-b', ['custodian']);
    await kms.approve(await custodian.call('generateKey', { name: 'host', type: 'host' }), 'custodian-b');
    await kms.approve(await a.call('applyProfile', { file: base64('name: kiosk\nhostKey: host\noutput: rsa\n') }));
  });

  test('batches that overlapped before it was on are named', async () => {
    for (const name of ['early-1', 'early-2']) await approve(await create(name, ['UIC0001', 'UIC0002']));
    expect((await set('one-batch-per-serial', true)).warnings).toEqual([
      'UIC0001 and 1 more are on the open batches early-1 and early-2. Close all but one.',
    ]);
    await operator.call('closeBatch', { name: 'early-2' });
    expect((await a.call('getPolicy', {})).warnings).toEqual([]);
  });

  test('a serial is free again once its batch is closed', async () => {
    expect(await refusal(create('next', ['UIC0003', 'UIC0002']))).toMatchObject({
      code: 'serial_on_open_batch',
      detail: expect.stringContaining('UIC0002 is on the open batch early-1'),
    });
    await operator.call('closeBatch', { name: 'early-1' });
    expect((await approve(await create('next', ['UIC0003', 'UIC0002']))).state).toBe('approved');
  });

  test('of overlapping batches that are approved at once, one opens', async () => {
    const batches = [];
    for (let n = 0; n < 6; n++) batches.push(await create(`race-${n}`, [`UIC010${n}`, 'UIC0200']));
    const outcome = (batch, n) =>
      approve(batch, n % 2 ? 'admin-a' : 'admin-b').then(
        ({ state }) => state,
        ({ problem }) => problem.code,
      );
    const outcomes = await Promise.all(batches.map(outcome));
    expect(outcomes.sort()).toEqual(['approved', ...Array(5).fill('serial_on_open_batch')]);
  });
});
