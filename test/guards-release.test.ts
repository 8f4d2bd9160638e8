import { createHash } from 'node:crypto';
import { refusal, TestKms } from './support/kms.js';

let kms: TestKms;
let operator;
beforeAll(async () => {
  kms = await TestKms.start({}, { workers: false });
  operator = kms.client(await kms.tokenFor(['operator']));
  await kms.provisioned('UIC0001');
});
afterAll(() => kms.close());

const act = (who, action) => who.call('setDeviceState', { serial: 'UIC0001', action, reason: `to ${action}` });

test('an operator can quarantine, and do nothing else to a device', async () => {
  expect(await act(operator, 'quarantine')).toMatchObject({ state: 'quarantined' });
  for (const action of ['release', 'retire']) {
    expect(await refusal(act(operator, action))).toMatchObject({ status: 403, code: 'forbidden' });
  }
  expect((await act(kms.staff, 'release')).state).toBe('provisioned');
});

test.each([
  [true, 'provisioned'],
  [false, 'failed'],
])('a release is recorded as a release (complete: %s)', async (complete, state) => {
  await kms.sql('UPDATE devices SET complete = $1', [complete]);
  await act(kms.staff, 'quarantine');
  expect((await act(kms.staff, 'release')).state).toBe(state);
  const { kind, outcome, detail } = (await kms.events({ device: 'UIC0001' })).at(-1);
  expect([kind, outcome, detail]).toMatchObject(['device.released', 'ok', { from: 'quarantined', state }]);
  expect(await kms.events({ kind: 'device.provisioned' })).toHaveLength(1);
});

describe("a batch's approval", () => {
  async function ask(name, text) {
    const batch = { name, profile: 'simple', merchant: 'shop', file: Buffer.from(text) };
    return kms.staff.call('getApproval', { id: (await operator.call('createBatch', batch)).approval });
  }

  test('shows its keys with their check values', async () => {
    const kcv = async (name) => (await kms.staff.call('getKey', { name })).kcv;
    expect((await ask('keys', 'UIC0002')).content.keys).toEqual([
      { use: 'hostKey', name: 'test-host', type: 'host', kcv: await kcv('test-host') },
      { use: 'acceptHostKeys', name: 'test-factory', type: 'host', kcv: await kcv('test-factory') },
      { use: 'dukpt.slot1', name: 'test-bdk', type: 'bdk-tdes', kcv: '08D7B4' },
    ]);
  });

  test.each([1, 5000, 5001])('holds the digest of the whole list, of %d', async (length) => {
    const serials = Array.from({ length }, (_, at) => `UIC${10_000 + at}`);
    const { content } = await ask(`of-${length}`, serials.toReversed().join('\n'));
    const list = await (await operator.open('exportBatchList', { name: `of-${length}` })).text();
    expect(list).toBe(
      serials.map((serial, at) => `{"row":${length - at},"serial":"${serial}","values":{}}\n`).join(''),
    );
    expect(content.listSha256).toBe(createHash('sha256').update(list).digest('hex').toUpperCase());
  });

  test.each([
    ['added', `INSERT INTO batch_lines (batch, serial) VALUES ($1, 'UIC0666')`],
    ['swapped', `UPDATE batch_lines SET serial = 'UIC0666' WHERE batch = $1 AND serial = 'UIC0003'`],
    ['edited', `UPDATE batch_lines SET values = '{"site":"elsewhere"}' WHERE batch = $1`],
    ['hidden', `UPDATE batch_lines SET state = 'unlisted' WHERE batch = $1 AND serial = 'UIC0003'`],
  ])('is refused if a stored line was %s since it was asked for', async (name, sql) => {
    const { id, digest } = await ask(name, 'serial,site\nUIC0002,north\nUIC0003,south');
    await kms.sql(sql, [name]);
    expect(await refusal(kms.staff.call('approve', { id, digest }))).toMatchObject({ code: 'content_changed' });
    expect((await kms.staff.call('getBatch', { name })).state).toBe('pending');
  });
});
