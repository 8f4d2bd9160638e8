// Signs of tampering, and what must not be taken for one.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { AlertRaiser } from '#kms/alerts/alert-raiser';
import { system, Trail } from '#kms/audit/trail';
import { toHex } from '#dukpt';
import { stripeCard, testCards } from '#simulator';
import { pan, raw, startForDecryption, swiped, track2 } from './support/decryption.js';
import { refusal, type TestKms } from './support/kms.js';

let kms: TestKms;
let rival;
beforeAll(async () => ({ kms, rival } = await startForDecryption()));
afterAll(() => kms.close());

const open = async (filters = {}) => (await kms.staff.call('listAlerts', { state: 'open', ...filters })).items;
const acknowledge = ({ id }) => kms.staff.call('acknowledgeAlert', { id, reason: 'looked into' });
const send = async (items, client = kms.shop) => (await client.call('decryptBatch', { items })).results;
const times = (count, make) => Array.from({ length: count }, make);
const garbage = (ksn) => ({ ksn, ciphertext: '5A'.repeat(40) });
beforeEach(async () => {
  await kms.sql(`UPDATE alerts SET state = 'acknowledged'; DELETE FROM alert_counts`);
});

test('clear card data raises one alert, on the overview, the trail and the metrics, until it is acknowledged', async () => {
  await kms.provisioned('CLEAR01');
  for (let n = 0; n < 3; n++) await send([{ payload: track2, device: 'CLEAR01' }]);
  const [alert, ...more] = await open();
  expect([alert, more]).toMatchObject([{ kind: 'clear-card-data', device: 'CLEAR01', merchant: 'shop', count: 3 }, []]);
  const item = {
    kind: 'alert',
    subject: alert.id,
    message: 'Card data arrived in clear, from the device CLEAR01 of shop.',
  };
  expect((await kms.staff.call('overview', {})).attention).toContainEqual(item);
  expect(await (await kms.staff.open('metrics', {})).text()).toContain(
    'keyroom_alerts_total{kind="clear-card-data"} 1',
  );
  expect((await kms.staff.call('getDevice', { serial: 'CLEAR01' })).state).toBe('provisioned');

  expect(await acknowledge(alert)).toMatchObject({ state: 'acknowledged', reason: 'looked into' });
  expect(await refusal(acknowledge(alert))).toMatchObject({ code: 'already_acknowledged' });
  expect((await kms.staff.call('overview', {})).attention).not.toContainEqual(item);
  const events = await kms.events({ device: 'CLEAR01' });
  expect(events.map(({ kind }) => kind).filter((kind) => kind.startsWith('alert.'))).toEqual([
    'alert.raised',
    'alert.acknowledged',
  ]);
  expect(JSON.stringify(events)).not.toContain(pan);

  await send([{ payload: track2, device: 'CLEAR01' }]);
  expect(await open()).toMatchObject([{ device: 'CLEAR01', count: 1 }]);
});

test('clear data is found in place of ciphertext, and a read with no card is not clear data', async () => {
  const noCard = await send([{ payload: 'DFEE250200119F0206000000000100' }]);
  expect(noCard).toMatchObject([{ error: { status: 422 } }]);
  expect(await open()).toEqual([]);
  await send([{ ksn: raw(track2).ksn, ciphertext: toHex(Buffer.from(track2.padEnd(40, '\0'))) }]);
  expect(await open()).toMatchObject([{ kind: 'clear-card-data', device: null }]);
});

test("a merchant cannot raise an alert about another's device", async () => {
  const { reader } = await kms.provisioned('THEIRS1');
  const [{ ksn }] = await send([swiped(reader)]);
  await send(
    [{ payload: track2, device: 'THEIRS1' }, { payload: track2, device: pan }, ...times(20, () => garbage(ksn))],
    rival,
  );
  expect((await open()).map(({ kind, merchant, device, count }) => [kind, merchant, device, count]).sort()).toEqual([
    ['clear-card-data', 'rival', null, 2],
    ['token-failures', 'rival', null, 20],
  ]);
});

test('replicas share the threshold and raise one alert and one webhook', async () => {
  const receiver = createServer().listen(0, '127.0.0.1');
  await once(receiver, 'listening');
  kms.closers.push(() => receiver.close().closeAllConnections());
  const delivered = once(receiver, 'request').then(([request, response]) =>
    json(request).finally(() => response.end()),
  );
  const url = `http://127.0.0.1:${receiver.address().port}`;
  kms.settings.webhookOrigins.push(url);
  await kms.staff.call('createWebhook', { name: 'pager', url, topics: ['alert'] });
  const elsewhere = kms.client(kms.shop.options.token, (await kms.replica()).url);
  const { reader } = await kms.provisioned('FAILS01');
  const [{ ksn }] = await send([swiped(reader)]);
  const fail = (count) => Promise.all(times(count, (_, n) => send([garbage(ksn)], n % 2 ? kms.shop : elsewhere)));

  await fail(4);
  await kms.sql(`UPDATE alert_counts SET since = since - interval '11 minutes'`);
  await fail(4);
  expect(await open()).toEqual([]);
  await fail(8);
  expect(await open()).toMatchObject([{ kind: 'device-failures', device: 'FAILS01', count: 12 }]);
  expect(await kms.events({ kind: 'alert.raised', device: 'FAILS01' })).toHaveLength(1);
  expect(await delivered).toMatchObject({ type: 'alert.raised', data: { kind: 'device-failures', device: 'FAILS01' } });
  await kms.staff.call('deleteWebhook', { name: 'pager' });
});

describe('under one KSN', () => {
  test('a retry, tracks sent apart and a second lap raise nothing', async () => {
    const { reader } = await kms.provisioned('HONEST1');
    const whole = swiped(reader);
    const [{ ksn }] = await send([whole]);
    const [, one, two] = whole.payload.split('|');
    const again = await send([whole, { ksn, ciphertext: one }, { ksn, ciphertext: two }]);
    expect(again).toMatchObject(times(3, () => ({ replay: true })));

    reader.setCounter(1, 0x1ff000);
    await send([swiped(reader)]);
    reader.setCounter(1, parseInt(ksn.slice(-4), 16) - 1);
    expect(await send([swiped(reader, testCards.amex)])).toMatchObject([{ ksn, replay: false }]);
    expect(await open()).toEqual([]);
  });

  test('another card does, and so do the same tracks in other ciphertext', async () => {
    const { reader } = await kms.provisioned('CLONED1');
    const under = (counter, card?) => (reader.setCounter(1, counter), swiped(reader, card));
    await send([under(7), under(7, testCards.amex)]);
    expect(await open()).toMatchObject([{ kind: 'ksn-reuse', device: 'CLONED1', count: 1 }]);

    await send([under(9, stripeCard(pan))]);
    await send([under(9, stripeCard(pan, { expiry: '3112' }))]);
    expect(await open()).toMatchObject([{ kind: 'ksn-reuse', device: 'CLONED1', count: 2 }]);
  });
});

test('a fleet that fails at once raises 21 alerts', async () => {
  const signs = times(50, (_, n) => ({ kind: 'clear-card-data', merchant: 'shop', device: `FLEET${n}` }));
  const notice = () =>
    kms.service.get(Trail).change(system, (change) => kms.service.get(AlertRaiser).notice(change, signs));
  await notice();
  await notice();
  const alerts = await open();
  expect(alerts).toHaveLength(21);
  expect(alerts[0]).toMatchObject({ device: null, token: null, count: 60 });
});
