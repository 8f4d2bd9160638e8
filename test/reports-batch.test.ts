import { parse } from 'csv-parse/sync';
import { batchReportKinds, reportFormatsOf, reportKinds } from '#api';
import { checkValue, deriveInitialKey } from '#dukpt';
import { servePad, SimulatedPad } from '#simulator';
import { openBatch, operator, settledReport } from './support/dock.js';
import { ansiBdk, profileText, refusal, TestKms } from './support/kms.js';

const printerText = '^XZ~JR_41\\&é';
let kms: TestKms;
let creator, runner, outsider;

async function textOf(client, kind, subject, format) {
  const { id } = await settledReport(client, kind, subject, format);
  return Buffer.from(await (await client.open('downloadReport', { id })).arrayBuffer()).toString();
}
const processorRows = async (batch) => parse(await textOf(creator, 'processor-file', batch, 'csv'), { columns: true });
const slotsOf = async (serial) => (await kms.staff.call('getDevice', { serial })).slots;
const kcvOf = (ksn) => checkValue(deriveInitialKey(Buffer.from(ansiBdk, 'hex'), Buffer.from(ksn, 'hex')), 'tdes');

beforeAll(async () => {
  kms = await TestKms.start();
  creator = await operator(kms, 'creator');
  runner = await operator(kms, 'runner');
  outsider = await operator(kms, 'outsider');
  await kms.apply(profileText('two', 'dukpt: { slot1: test-bdk, slot2: test-bdk-2 }'));
  const manifest = ['Serial,Terminal ID,KSN,Model', '000123,00000101,=1+1,1-2', `UIC0002,${printerText},,`];
  await openBatch(kms, creator, 'spring', 'two', [...manifest, 'UIC0003,3,,', 'UIC0004,4,,'].join('\n'));
  const service = { url: kms.url, token: runner.options.token };
  for (const serial of ['UIC0002', '000123', 'UIC0003']) await kms.provisioned(serial, { batch: 'spring', service });
  await kms.staff.call('setDeviceState', { serial: 'UIC0003', action: 'quarantine', reason: 'Seal broken' });
  await openBatch(kms, kms.staff, 'shop', 'simple', 'serial\nUIC0009');
});
afterAll(() => kms.close());

describe('the processor file', () => {
  test('has one header row, and a row for each key of a device in service', async () => {
    const text = await textOf(creator, 'processor-file', 'spring', 'csv');
    const [{ initialKsn: ksn }] = await slotsOf('000123');
    expect(text.split('\r\n').slice(0, 2)).toEqual([
      'serial,slot,ksn,kcv,bdk,bdk_kcv,terminal_id,manifest_ksn,model,keyroom_model,merchant,batch,environment',
      `000123,1,${ksn},${kcvOf(ksn)},test-bdk,08D7B4,00000101,'=1+1,'1-2,bezel5,shop,spring,test`,
    ]);
    expect(parse(text, { columns: true }).map(({ serial, slot, bdk }) => `${serial} ${slot} ${bdk}`)).toEqual([
      '000123 1 test-bdk',
      '000123 2 test-bdk-2',
      'UIC0002 1 test-bdk',
      'UIC0002 2 test-bdk-2',
    ]);
  });

  test('lists a PIN pad with the key that it holds', async () => {
    await kms.staff.call('addKsnRange', { name: 'test-bdk', merchant: 'shop', keySet: 'F00001', first: 1, last: 9 });
    await kms.apply('name: pad\nmodel: pp791\ndukpt: { slot1: test-bdk }');
    await openBatch(kms, creator, 'pads', 'pad', 'serial\nPAD1');
    const pad = new SimulatedPad({ serial: 'PAD1' });
    const link = await servePad(pad);
    kms.closers.push(() => link.close());
    await kms.run(link, { batch: 'pads', onEvent: ({ type }) => type === 'prompt' && pad.enterInjectMode() });
    const kcv = checkValue(Buffer.from(pad.state.sets[0].initialKey, 'hex'), 'tdes');
    expect(await processorRows('pads')).toMatchObject([
      { serial: 'PAD1', slot: '1', ksn: 'FFFFF000010000200000', kcv, model: 'pp791' },
    ]);
  });
});

describe('labels', () => {
  test("in ZPL have the barcode and keys, and a manifest's text is no command", async () => {
    const zpl = await textOf(runner, 'batch-labels', 'spring', 'zpl');
    expect(zpl.match(/\^X[AZ]|~/g)).toEqual(['^XA', '^XZ', '^XA', '^XZ']);
    expect([...zpl.matchAll(/\^BC.*\^FD(.*)\^FS/g)].map(([, serial]) => serial)).toEqual(['000123', 'UIC0002']);
    const lines = [...zpl.matchAll(/\^FH\^FD([^^]*)\^FS/g)].map(([, data]) =>
      decodeURIComponent(data.replaceAll('_', '%')),
    );
    const [{ initialKsn: ksn }] = await slotsOf('UIC0002');
    expect(lines).toContain(`Slot 1  KSN ${ksn}  KCV ${kcvOf(ksn)}`);
    expect(lines.slice(-2)).toEqual(['TEST INSTALLATION, shop, batch spring', `terminal_id: ${printerText}`]);
  });

  test('are not made for a batch with nothing provisioned', async () => {
    const { error } = await settledReport(kms.staff, 'batch-labels', 'shop', 'pdf');
    expect(error).toBe('The batch shop has no provisioned device to label.');
  });
});

test.each([
  ['processor-file', 'pdf'],
  ['batch-labels', 'csv'],
  ['batch-reconciliation', 'zpl'],
])('%s is refused as %s', async (kind, format) => {
  const asked = kms.staff.call('createReport', { kind, format, subject: 'spring' });
  expect(await refusal(asked)).toMatchObject({ status: 422, code: 'unsupported_format' });
});

describe('an operator', () => {
  async function expectHidden(client, id, code) {
    expect(await refusal(client.call('getReport', { id }))).toMatchObject({ status: 403, code });
    expect(await refusal(client.open('downloadReport', { id }))).toMatchObject({ status: 403, code });
    expect((await client.call('listReports', {})).items.map((report) => report.id)).not.toContain(id);
  }

  test('gets the reconciliation of a batch that they created or ran', async () => {
    for (const client of [creator, runner]) {
      expect(await textOf(client, 'batch-reconciliation', 'spring', 'json')).toContain('UIC0004');
      expect((await client.call('listReports', { limit: 1 })).items).toMatchObject([{ subject: 'spring' }]);
    }
  });

  test.each(batchReportKinds)("gets no %s of another's batch", async (kind) => {
    const format = reportFormatsOf(kind).at(-1);
    const asked = outsider.call('createReport', { kind, format, subject: 'spring' });
    expect(await refusal(asked)).toMatchObject({ status: 403, code: 'not_your_batch' });
    await expectHidden(outsider, (await settledReport(creator, kind, 'spring', format)).id, 'not_your_batch');
  });

  test('does not gain a batch by a run that admitted no reader', async () => {
    const service = { url: kms.url, token: outsider.options.token };
    const result = await kms.run((await kms.plug('STRAY1')).link, { batch: 'spring', service });
    expect(result).toMatchObject({ code: 'not_in_batch' });
    const asked = outsider.call('createReport', { kind: 'batch-reconciliation', subject: 'spring' });
    expect(await refusal(asked)).toMatchObject({ code: 'not_your_batch' });
  });

  test('gets no other kind, even if its subject has the name of their batch', async () => {
    for (const kind of reportKinds.filter((kind) => kind !== 'batch-reconciliation')) {
      const asked = creator.call('createReport', { kind, subject: 'spring' });
      expect(await refusal(asked)).toMatchObject({ status: 403, code: 'forbidden' });
    }
    await kms.staff.call('createMerchant', { name: 'spring' });
    await expectHidden(creator, (await settledReport(kms.staff, 'decryption-use', 'spring', 'json')).id, 'forbidden');
  });
});
