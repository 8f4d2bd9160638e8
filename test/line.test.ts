import { createHmac, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { toHex } from '#dukpt';
import { ReportsService } from '#kms/reports/reports.service';
import { until } from './support/cli.js';
import { profileText, refusal, TestKms } from './support/kms.js';

let kms: TestKms;
let origin;
const deliveries = [];
let answer = () => 200;
const receiver = createServer(async (request, response) => {
  const status = answer();
  deliveries.push({ status, path: request.url, headers: request.headers, body: (await request.toArray()).join('') });
  response.writeHead(status, { location: '/elsewhere' }).end();
});

beforeAll(async () => {
  await once(receiver.listen(0, '127.0.0.1'), 'listening');
  origin = `http://127.0.0.1:${receiver.address().port}`;
  // No workers yet, so that jobs wait in the outbox as they would after a crash.
  kms = await TestKms.start({ KEYROOM_WEBHOOK_ALLOW: origin }, { workers: false });
  await kms.apply(
    profileText('stores', `dukpt: { slot1: test-bdk }\nemv: { terminal: { terminalId: '{{terminal_id}}' } }`),
  );
});
afterAll(async () => {
  await kms.close();
  receiver.closeAllConnections();
  receiver.close();
});

const create = (name, manifest, profile = 'simple') =>
  kms.staff.call('createBatch', { name, profile, merchant: 'shop', file: Buffer.from(manifest) });
async function approve({ approval: id }) {
  await kms.staff.call('approve', { id, digest: (await kms.staff.call('getApproval', { id })).digest });
}
const serials = (count, prefix) => Array.from({ length: count }, (_, at) => prefix + String(at).padStart(10, '0'));
const settled = (name) =>
  until(async () => ((batch) => batch.state !== 'importing' && batch)(await kms.staff.call('getBatch', { name })));

describe('a batch', () => {
  test('runs only once approved, refuses unlisted readers untouched, and accounts for every line', async () => {
    const manifest =
      'Packing list\r\n\r\nS/N;Terminal ID\r\n0001;T0000001\r\n0002;T0000002\r\n0003;T0000003\r\n0004;T0000004\r\n';
    const batch = await create('spring', manifest, 'stores');
    const good = await kms.plug('0001');
    const run = ({ link }) => kms.run(link, { batch: 'spring' });
    expect(await run(good)).toMatchObject({ outcome: 'refused', code: 'batch_not_approved' });
    await approve(batch);
    await kms.apply(profileText('stores', 'dukpt: { slot1: test-bdk-2 }'));

    expect(await run(good)).toMatchObject({ outcome: 'provisioned', batch: { provisioned: 1, neverSeen: 3 } });
    expect(Buffer.from(good.reader.state.terminal['9F1C'], 'hex').toString()).toBe('T0000001');
    expect(await kms.staff.call('getDevice', { serial: '0001' })).toMatchObject({
      batch: 'spring',
      profile: { version: 1 },
    });

    const stray = await kms.plug('1');
    const before = structuredClone(stray.reader.state);
    for (let twice = 0; twice < 2; twice++)
      expect(await run(stray)).toMatchObject({ outcome: 'refused', code: 'not_in_batch' });
    expect(stray.reader.state).toEqual(before);
    const { failures, openBatches } = await kms.staff.call('overview', {});
    expect(failures).toContainEqual({ code: 'not_in_batch', count: 2, message: expect.stringContaining('manifest') });
    expect(openBatches).toContainEqual({ name: 'spring', merchant: 'shop', listed: 4, provisioned: 1 });

    await run(await kms.plug('0002', { hardwareFaults: ['EEPROM fault'] }));
    await run(await kms.plug('0001', { ksn: Buffer.alloc(10, 7) }));
    const flaky = await kms.plug('0003');
    flaky.link.fault = ({ index }) => (index === 20 ? { cut: 'after' } : undefined);
    expect((await run(flaky)).batch).toMatchObject({ failed: 2 });
    await run(flaky);

    const { totals } = await kms.staff.call('closeBatch', { name: 'spring' });
    expect(totals).toEqual({ listed: 4, provisioned: 2, failed: 1, unfinished: 0, neverSeen: 1, unlisted: 1 });
    const { items } = await kms.staff.call('listBatchLines', { name: 'spring' });
    expect(items.map(({ serial, row, state, code }) => [serial, row, state, code])).toEqual([
      ['0001', 4, 'provisioned', 'ok'],
      ['0002', 5, 'failed', 'hardware_fault'],
      ['0003', 6, 'provisioned', 'ok'],
      ['0004', 7, 'never-seen', null],
      ['1', null, 'unlisted', 'not_in_batch'],
    ]);
    expect(await run(await kms.plug('0004'))).toMatchObject({ code: 'batch_closed' });
  });

  test('shows a reader in mid-run as unfinished, and once closed as failed, and sends it nothing more', async () => {
    const name = 'cut-short';
    await approve(await create(name, 'serial\nMID0001\nMID0002\n'));
    const { reader } = await kms.plug('MID0001');
    const advance = ({ run: id, step, commands }) => {
      const replies = commands.map(({ framing, message }) => ({
        status: 'ok',
        message: toHex(reader.execute({ framing, message: Buffer.from(message, 'hex') })),
      }));
      return kms.staff.call('advanceRun', { id, step, replies });
    };
    let step = await kms.staff.call('openRun', { id: randomUUID(), port: 'by hand', batch: name });
    while ((await kms.events({ device: 'MID0001', kind: 'run.started' })).length === 0) step = await advance(step);

    const lines = async (state?) =>
      (await kms.staff.call('listBatchLines', { name, state })).items.map((line) => `${line.serial} ${line.state}`);
    expect((await kms.staff.call('getBatch', { name })).totals).toMatchObject({ unfinished: 1, neverSeen: 1 });
    const both = ['MID0001 unfinished', 'MID0002 never-seen'];
    expect(await lines()).toEqual(both);
    expect([...(await lines('unfinished')), ...(await lines('never-seen'))]).toEqual(both);
    const report = await kms.staff.call('createReport', {
      kind: 'batch-reconciliation',
      subject: name,
      format: 'json',
    });
    const order = { id: report.id, about: {}, actor: { name: 'test' } };
    await kms.service.get(ReportsService).make(order, { progress: () => undefined });
    const { facts, tables } = await (await kms.staff.open('downloadReport', { id: report.id })).json();
    expect(facts).toMatchObject({ unfinished: 1, neverSeen: 1 });
    expect(tables.exceptions.map(({ serial, outcome }) => `${serial} ${outcome}`).sort()).toEqual(both);

    const { totals } = await kms.staff.call('closeBatch', { name });
    expect(totals).toMatchObject({ failed: 1, unfinished: 0, neverSeen: 1 });
    expect(await advance(step)).toMatchObject({ result: { code: 'batch_closed' }, commands: [] });
    expect(await lines()).toEqual(['MID0001 failed', 'MID0002 never-seen']);
  });

  test.each([
    ['serial\nA1\nA2\nA1\n', 'simple', /rows? 2.*4|4.*2/i],
    ['serial\nA1\n1.2E+11\n', 'simple', /row 3/i],
    ['serial\nA1\n', 'columns', /column terminal_id/],
    ['serial,terminal id\nA1,T1\nA2,FAR-TOO-LONG-FOR-IT\n', 'columns', /^Row 3/],
  ])('with the faulty manifest %# is refused with its row, and nothing is stored', async (manifest, profile, cause) => {
    await kms.apply(profileText('columns', `emv: { terminal: { terminalId: '{{terminal_id}}' } }`, 'rsa'));
    expect((await refusal(create('faulty', manifest, profile))).detail).toMatch(cause);
    expect(
      await kms.sql(
        `SELECT name FROM batches WHERE name = 'faulty' UNION SELECT batch FROM batch_lines WHERE batch = 'faulty'`,
      ),
    ).toEqual([]);
  });

  test('may be withdrawn before approval by the operator who made it, and by no other', async () => {
    const [maker, other] = [kms.client(await kms.tokenFor(['operator'])), kms.client(await kms.tokenFor(['operator']))];
    const terms = { name: 'mistake', profile: 'simple', merchant: 'shop', file: Buffer.from('serial\nA1\n') };
    const request = { id: (await maker.call('createBatch', terms)).approval, reason: 'wrong list' };
    expect(await refusal(other.call('reject', request))).toMatchObject({ code: 'forbidden' });
    await maker.call('reject', request);
    expect(await maker.call('getBatch', { name: 'mistake' })).toMatchObject({
      state: 'rejected',
      totals: { listed: 0 },
    });
  });

  test('has a manifest of at most 32 MiB', async () => {
    expect(await refusal(create('huge', Buffer.alloc(32 * 1024 * 1024 + 1, 'A')))).toMatchObject({
      status: 413,
      detail: expect.stringContaining('32 MiB'),
    });
  });
});

describe('background work', () => {
  let secret;

  test('a webhook goes only to an allowed origin', async () => {
    for (const url of [
      'https://not-listed.example/hook',
      origin.replace('//', '//user:password@'),
      `${origin.slice(0, -1)}/`,
    ]) {
      expect(await refusal(kms.staff.call('createWebhook', { name: 'mes', url }))).toMatchObject({
        code: 'webhook_not_allowed',
      });
    }
    ({ secret } = await kms.staff.call('createWebhook', { name: 'mes', url: `${origin}/hook`, topics: ['device'] }));
  });

  test('what was committed while no worker ran is done when one starts', async () => {
    await kms.provisioned('HOOK001');
    const lines = serials(20_000, 'BIG');
    expect((await create('large', `serial\n${lines.join('\n')}`)).state).toBe('importing');
    await create('large-faulty', `serial\n${[...lines, lines[5]].join('\n')}`);
    expect(deliveries).toEqual([]);

    const statuses = [302, 500];
    answer = () => statuses.shift() ?? 200;
    const worker = await kms.replica({}, { api: false, workers: true });
    expect(await refusal(kms.client(kms.token, worker.url).call('listKeys', {}))).toMatchObject({
      code: 'worker_only',
    });

    expect(await settled('large')).toMatchObject({ state: 'pending', totals: { listed: 20_000 } });
    expect(await settled('large-faulty')).toMatchObject({
      state: 'rejected',
      reason: expect.stringContaining('20002'),
    });
    expect(await kms.sql(`SELECT count(*)::int FROM batch_lines WHERE batch LIKE 'large%'`)).toEqual([
      { count: 20_000 },
    ]);
    expect((await create('large-faulty', 'serial\nA1\n')).state).toBe('pending');
  });

  test('a delivery is signed, retried under one ID, and follows no redirect', async () => {
    await until(() => deliveries.length === 3);
    expect(deliveries.map(({ status, path }) => `${status} ${path}`)).toEqual(['302 /hook', '500 /hook', '200 /hook']);
    expect(new Set(deliveries.map(({ headers }) => headers['webhook-id'])).size).toBe(1);
    const { headers, body } = deliveries[2];
    const signed = `${headers['webhook-id']}.${headers['webhook-timestamp']}.${body}`;
    const signature = createHmac('sha256', Buffer.from(secret.slice('whsec_'.length), 'base64'))
      .update(signed)
      .digest('base64');
    expect(headers['webhook-signature']).toBe(`v1,${signature}`);
    expect(JSON.parse(body)).toMatchObject({
      type: 'device.provisioned',
      data: { device: 'HOOK001', merchant: 'shop' },
    });
  });

  test('the scheduled job verifies the trail and makes a checkpoint', async () => {
    const { ok, checkpoint } = await until(async () => (await kms.staff.call('getAuditState', {})).verified);
    expect([ok, checkpoint.type]).toEqual([true, 'checkpoint']);
  });
});

test("a display on one replica sees another's runs, and does not hold up a shutdown", async () => {
  const replica = await kms.replica();
  await approve(await create('watched', 'serial\nSEEN001\n'));
  const response = await kms.client(kms.token, replica.url).open('watchLine', { batch: 'watched' });
  expect(response.headers.get('content-type')).toBe('text/event-stream');
  let text = '';
  const reading = (async () => {
    for await (const chunk of response.body) text += Buffer.from(chunk).toString();
  })();

  await kms.run((await kms.plug('SEEN001')).link, { batch: 'watched' });
  const runs = await until(() => {
    const whole = [...text.matchAll(/^event: run\ndata: (.*)\n/gm)].map(([, data]) => JSON.parse(data));
    return whole.at(-1)?.result && whole;
  });
  expect(new Set(runs.map(({ batch }) => batch))).toEqual(new Set(['watched']));
  expect(runs.at(-1)).toMatchObject({ serial: 'SEEN001', progress: 1 });
  await replica.close();
  await reading;
});
