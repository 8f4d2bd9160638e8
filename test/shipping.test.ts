// The chain of custody, cartons, their documents, and the answers that close a batch.
import { base64, refusal, TestKms } from './support/kms.js';
import { swiped } from './support/decryption.js';
import { openBatch, operator, settledReport } from './support/dock.js';

let kms: TestKms;
let packer, outsider;
const plugged = {};

const move = (step, terms, client = packer) => client.call('recordMovement', { step, ...terms });
const pack = (carton, terms) => move('packed', { carton, sealNumber: `seal-${carton}`, ...terms });
const stepOf = async (serial) => (await packer.call('listWhereabouts', { serial })).items[0]?.step;
const stateOf = async (serial) => (await kms.staff.call('getDevice', { serial })).state;
const alertsOf = async (device) => (await kms.staff.call('listAlerts', { device })).items;
const swipe = (serial) => kms.shop.call('decrypt', swiped(plugged[serial].reader));
const shredded = { method: 'Shredded', witness: 'A witness' };

/** The refusal of a call, which must have changed nothing. */
async function refused(call) {
  const state = () =>
    kms.sql(`SELECT (SELECT count(*) FROM movements) moved, (SELECT count(answer) FROM batch_lines) answered,
                    (SELECT json_agg(w ORDER BY serial) FROM whereabouts w) whereabouts,
                    (SELECT json_agg(state ORDER BY serial) FROM devices) devices`);
  const before = await state();
  const { code, detail } = await refusal(call());
  expect(await state()).toEqual(before);
  return `${code}: ${detail}`;
}

async function reportOf(client, kind, subject) {
  const { id } = await settledReport(client, kind, subject, 'json');
  const { facts, tables } = await (await client.open('downloadReport', { id })).json();
  return { ...facts, ...tables };
}

beforeAll(async () => {
  kms = await TestKms.start();
  packer = await operator(kms, 'packer');
  outsider = await operator(kms, 'outsider');
  await openBatch(kms, kms.staff, 'spring', 'simple', 'serial\nA1\nA2\nA3\nA4\nB1\nB2\nB3\nB4\nB5\nB6');
});
afterAll(() => kms.close());

describe('receiving', () => {
  test('a reader that is only on a manifest, with a broken seal, keeps it off the line until an administrator passes it', async () => {
    await move('received', { serials: ['A1'], seal: 'broken' });
    plugged['A1'] = await kms.plug('A1');
    expect(await kms.run(plugged['A1'].link, { batch: 'spring' })).toMatchObject({ code: 'seal_broken' });
    const again = { serials: ['A1'], seal: 'intact' };
    expect(await refused(() => move('received', again))).toMatch(/^forbidden: Only an administrator/);
    await move('received', again, kms.staff);
    expect(await kms.run(plugged['A1'].link, { batch: 'spring' })).toMatchObject({ outcome: 'provisioned' });
  });

  test("a scanner's file in UTF-16 is read, and a preview changes nothing", async () => {
    const request = { step: 'received', seal: 'intact', file: base64(Buffer.from('\uFEFFA2\r\nA3\r\n', 'utf16le')) };
    expect((await packer.call('previewMovement', request)).serials).toEqual(['A2', 'A3']);
    expect(await stepOf('A2')).toBeUndefined();
    await packer.call('recordMovement', request);
    for (const serial of ['A2', 'A3', 'A4']) plugged[serial] = await kms.provisioned(serial, { batch: 'spring' });
    const { items } = await kms.staff.call('getTimeline', { serial: 'A2' });
    expect(items.at(-1)).toMatchObject({ kind: 'device.received', actor: 'packer', detail: { seal: 'intact' } });
  });

  test.each([
    [{ serials: ['B1', 'X9'] }, "unknown_reader: X9 is not a device, and is on no batch's manifest."],
    [{ serials: ['B1', 'A2'] }, 'wrong_step: A2 is already received.'],
    [{ serials: ['B1', 'B1'] }, 'serial_repeated: B1 is given twice.'],
    [{ file: base64('B1\nB1') }, 'Row 2: the serial "B1" is also in row 1.'],
    [{ serials: ['B1'], batch: 'spring' }, 'readers_unclear'],
    [{ serials: ['B1'], seal: undefined }, 'fact_required'],
    [{ serials: ['B1'], witness: 'x' }, 'unexpected_fact'],
    [{ serials: Array(10_001).fill('B1') }, 'too_large'],
  ])('is all or nothing: case %#', async (terms, message) => {
    expect(await refused(() => move('received', { seal: 'intact', ...terms }))).toContain(message);
  });
});

describe('cartons', () => {
  test('take only provisioned readers, each under a new seal', async () => {
    expect(await refused(() => pack('c1', { serials: ['A1', 'B1'] }))).toContain('B1 has not been provisioned');
    await pack('c1', { serials: ['A1', 'A2'] });
    expect(await refused(() => pack('c2', { serials: ['A2'] }))).toContain('A2 is already packed in the carton c1');
    expect(await refused(() => pack('c2', { serials: ['A3'], sealNumber: 'SEAL-C1' }))).toMatch(/^seal_used/);
    expect(await refused(() => pack('c1', { serials: ['A3'], sealNumber: 'new' }))).toMatch(/^name_taken/);
    expect(await pack('c2', { batch: 'spring' })).toMatchObject({
      serials: ['A3', 'A4'],
      warnings: ['Left out as packed: A1, A2.', "Left out as not provisioned: 6 of the batch's readers."],
    });
  });

  test('of two people who pack one reader at once, one is refused', async () => {
    await move('unpacked', { cartons: ['c2'], note: 'Wrong box' });
    const both = await Promise.allSettled(['c3', 'c4'].map((name) => pack(name, { serials: ['A3'] })));
    expect(both.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected']);
    await move('unpacked', { serials: ['A3'], note: 'Wrong box' });
  });

  test('a reader in one raises an alert when it swipes, and is refused at a station', async () => {
    await swipe('A3');
    expect(await alertsOf('A3')).toEqual([]);
    await swipe('A1');
    expect(await alertsOf('A1')).toMatchObject([{ kind: 'unexpected-swipe', count: 1 }]);
    expect(await kms.run(plugged['A1'].link)).toMatchObject({ outcome: 'refused', code: 'reader_in_carton' });
  });

  test('leave whole, and the alerts stop once a reader is deployed', async () => {
    const place = 'Depot';
    expect(await refused(() => move('deployed', { serials: ['A1'] }))).toContain('Ship its carton first');
    expect(await refused(() => move('shipped', { serials: ['A1'], place }))).toContain('c1 also holds A2');
    await move('shipped', { cartons: ['c1'], place, tracking: 'T1' });
    expect(await packer.call('getCarton', { name: 'c1' })).toMatchObject({
      state: 'shipped',
      shipment: { count: 2, facts: { place, tracking: 'T1' } },
    });
    await swipe('A1');
    await move('deployed', { cartons: ['c1'] });
    await swipe('A1');
    expect(await alertsOf('A1')).toMatchObject([{ count: 2 }]);
    expect(await stateOf('A1')).toBe('provisioned');
  });

  test('have a packing list, which an operator gets only for their own work', async () => {
    const { slots } = await kms.staff.call('getDevice', { serial: 'A1' });
    expect(await reportOf(packer, 'packing-list', 'c1')).toMatchObject({
      sealNumber: 'seal-c1',
      shippedTo: 'Depot',
      readers: [{ serial: 'A1', ksns: [slots[0].initialKsn], kcvs: [slots[0].kcv] }, { serial: 'A2' }],
    });
    const asked = outsider.call('createReport', { kind: 'packing-list', subject: 'c1' });
    expect(await refusal(asked)).toMatchObject({ code: 'not_your_carton' });
    expect((await outsider.call('listReports', {})).items).toEqual([]);
    expect((await packer.call('listReports', {})).items).toHaveLength(1);
  });

  test('do not leave with a reader that has been quarantined or lost since', async () => {
    await pack('c5', { serials: ['A3', 'A4'] });
    const ship = () => move('shipped', { cartons: ['c5'], place: 'Depot' });
    await packer.call('setDeviceState', { serial: 'A4', action: 'quarantine', reason: 'Rattles' });
    expect(await refused(ship)).toContain('A4 is quarantined, so it cannot be shipped');
    await move('lost', { serials: ['A4'], note: 'Not in the box' });
    expect(await refused(ship)).toContain('A4 was lost from the carton c5');
  });
});

describe("a reader's keys", () => {
  test('stop serving when it is lost, and stay stopped when it is found', async () => {
    const lost = await move('lost', { cartons: ['c5'], note: 'Stolen' });
    expect(lost).toMatchObject({
      quarantined: ['A3'],
      warnings: expect.arrayContaining([expect.stringMatching(/^Quar.*A3/)]),
    });
    expect((await packer.call('getCarton', { name: 'c5' })).state).toBe('lost');
    expect(await refusal(swipe('A3'))).toMatchObject({ code: 'device_quarantined' });
    expect(await alertsOf('A3')).toMatchObject([{ kind: 'unexpected-swipe' }]);
    await move('received', { serials: ['A3'], seal: 'intact' });
    expect(await stateOf('A3')).toBe('quarantined');
  });

  test('stop serving when it is returned with a broken seal', async () => {
    expect((await move('returned', { serials: ['A1'], seal: 'intact' })).quarantined).toEqual([]);
    expect((await move('returned', { serials: ['A2'], seal: 'broken' })).quarantined).toEqual(['A2']);
    expect([await stateOf('A1'), await stateOf('A2')]).toEqual(['provisioned', 'quarantined']);
  });

  test('are retired when an administrator records its destruction, which is final and has a certificate', async () => {
    const terms = { serials: ['A1', 'A2'], ...shredded };
    expect(await refused(() => move('destroyed', terms))).toMatch(/^forbidden: .*administrator/);
    expect(await refused(() => move('destroyed', { ...terms, witness: 'Packer' }))).toMatch(/^own_witness/);
    const { number, retired } = await move('destroyed', terms, kms.staff);
    expect(retired).toEqual(['A1', 'A2']);
    expect(await refusal(swipe('A2'))).toMatchObject({ code: 'device_retired' });
    expect(await alertsOf('A2')).toMatchObject([{ kind: 'unexpected-swipe' }]);
    expect(await refused(() => move('received', { serials: ['A1'], seal: 'intact' }))).toContain('A1 is destroyed');

    const certificate = await reportOf(kms.staff, 'destruction-certificate', String(number));
    expect(certificate).toMatchObject({ ...shredded, readers: [{ serial: 'A1' }, { serial: 'A2' }] });
    expect(certificate.events).toHaveLength(4);
    const ask = (client, subject) => refusal(client.call('createReport', { kind: 'destruction-certificate', subject }));
    expect(await ask(packer, String(number))).toMatchObject({ code: 'not_your_destruction' });
    expect(await ask(kms.staff, '1')).toMatchObject({ code: 'unknown_destruction' });
  });
});

describe('closing a batch', () => {
  const name = 'spring';
  const close = (...answers) => packer.call('closeBatch', { name, answers });
  const linesOf = async (missing) => (await packer.call('listBatchLines', { name, missing })).items;
  const answers = async () => (await linesOf('all')).map(({ answer }) => answer);

  test('refuses answers that the record contradicts, and stays open', async () => {
    await move('received', { serials: ['B1'], seal: 'intact' });
    await move('lost', { serials: ['B2'], note: 'Gone from the cage' });
    expect(await kms.run((await kms.plug('B2')).link)).toMatchObject({ code: 'reader_gone' });
    expect((await linesOf('unanswered')).map(({ serial }) => serial)).toEqual(['B1', 'B3', 'B4', 'B5', 'B6']);
    const lost = { answer: 'lost', serials: ['B3'] };
    expect(await refused(() => close(lost, { answer: 'not-received' }))).toContain('B1 is on record as received');
    expect(await refused(() => close({ answer: 'kept', serials: ['B2'] }))).toContain('B2 is on record as lost');
    expect(await refused(() => close({ answer: 'lost', serials: ['A3'] }))).toMatch(/^not_missing/);
    expect(await refused(() => close({ answer: 'destroyed', serials: ['B3'] }))).toMatch(/^fact_required/);
    expect((await packer.call('getBatch', { name })).state).toBe('open');
  });

  test('records the answers, and the rest as unaccounted for until someone answers', async () => {
    const closed = await close(
      { answer: 'kept', serials: ['B1'] },
      { answer: 'destroyed', serials: ['B3'], ...shredded },
    );
    expect(closed).toMatchObject({ state: 'closed', unaccounted: 3 });
    expect(await answers()).toEqual(['kept', 'lost', 'destroyed', 'unaccounted', 'unaccounted', 'unaccounted']);
    expect(await stepOf('B3')).toBe('destroyed');
    expect(await kms.events({ kind: 'batch.closed' })).toMatchObject([{ detail: { unaccounted: 3 } }]);

    const later = [{ answer: 'not-received' }, { answer: 'sent-back', serials: ['B4'], note: 'RMA 7' }];
    expect((await packer.call('accountForReaders', { name, answers: later })).unaccounted).toBe(0);
    expect((await answers()).slice(3)).toEqual(['sent-back', 'not-received', 'not-received']);
    expect(await kms.staff.call('verifyAudit', {})).toMatchObject({ ok: true });
  });
});

test("a carton takes no reader with another merchant's or a compromised key, and serves one merchant", async () => {
  for (const serial of ['M1', 'M2']) await kms.provisioned(serial);
  await kms.staff.call('createMerchant', { name: 'rival' });
  await kms.staff.call('moveDevice', { serial: 'M1', merchant: 'rival', reason: 'Sold' });
  expect(await refused(() => pack('c6', { serials: ['M1'] }))).toContain('M1 belongs to rival but has a key of shop');
  await kms.sql(`UPDATE injections SET state = 'void' WHERE device = 'M1'`);
  expect(await refused(() => pack('c6', { serials: ['M1', 'M2'] }))).toMatch(/^mixed_merchants/);
  await kms.edit('keys', { name: 'test-bdk' }, { state: 'compromised' });
  expect(await refused(() => pack('c6', { serials: ['M2'] }))).toContain('test-bdk, which is compromised');
});
