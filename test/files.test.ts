import { createCipheriv } from 'node:crypto';
import { checkValue, toHex, xor } from '#dukpt';
import { base64, example, profileText, refusal, TestKms } from './support/kms.js';
import { ProductionKms } from './support/production.js';

/** FIPS 197's example key. A zero block encrypts to 7DF76B… (NIST SP 800-38B, D.1). */
const aesKey = '2B7E151628AED2A6ABF7158809CF4F3C';

describe('files with faults', () => {
  let kms: TestKms;
  beforeAll(async () => void (kms = await TestKms.start()));
  afterAll(() => kms.close());

  test('bad CA keys are refused, or left out and shown to the approver', async () => {
    const file = base64(`${example('ca-keys.csv').trimEnd()}\nA000000025,C8,03,${'C1'.repeat(128)},00\n`);
    expect(await refusal(kms.staff.call('importCaKeys', { name: 'mixed', file }))).toMatchObject({ status: 422 });
    expect((await kms.staff.call('listCaKeySets', { name: 'mixed' })).items).toEqual([]);

    const { keys, faults, approval } = await kms.staff.call('importCaKeys', { name: 'mixed', file, skipBad: true });
    expect(keys).toHaveLength(4);
    expect(faults).toMatchObject([{ row: example('ca-keys.csv').trimEnd().split('\n').length + 1 }]);
    expect(approval.summary).toContain('leaving out 1');
    expect(approval.content.warnings[0]).toContain(`Left out: row ${faults[0].row}`);
  });

  test("a spreadsheet's error is refused where a template takes it, and elsewhere reaches the approver", async () => {
    await kms.apply(profileText('by-mid', "dukpt: { slot1: test-bdk }\nemv: { terminal: { merchantId: '{{mid}}' } }"));
    const create = (text) =>
      kms.staff.call('createBatch', { name: 'errors', profile: 'by-mid', merchant: 'shop', file: Buffer.from(text) });
    expect((await refusal(create('Serial,MID\nU1,#N/A'))).detail).toContain('Row 2: #N/A is a spreadsheet error');

    const text = 'Serial,MID,Site\nU1,77,#REF!';
    const warnings = ['Row 2: "#REF!" under site is a spreadsheet error, not a value.'];
    expect(await kms.staff.call('previewManifest', { file: Buffer.from(text) })).toMatchObject({ warnings });
    const batch = await create(text);
    expect(batch.warnings).toEqual(warnings);
    expect((await kms.staff.call('getApproval', { id: batch.approval })).content.warnings).toEqual(warnings);
  });

  test("an import takes a check value in groups, and an AES key's older one", async () => {
    const put = (name, type, kcv) => kms.staff.call('importKey', { name, type, kcv, file: base64(aesKey) });
    expect(await put('older', 'bdk-aes', '7d-f7-6b')).toMatchObject({ kcv: '7AD386' });
    expect(await put('spaced', 'kek-aes', '7AD3 86')).toMatchObject({ kcv: '7AD386' });
    expect(await refusal(put('wrong', 'bdk-aes', '7DF76C'))).toMatchObject({ code: 'kcv_mismatch' });
    expect(await refusal(put('tdes', 'bdk-tdes', '7DF76B'))).toMatchObject({ code: 'kcv_mismatch' });
  });
});

test('a ceremony takes components and check values as they are printed', async () => {
  const kms = await ProductionKms.start();
  try {
    const custodians = ['custodian-a', 'custodian-b'];
    for (const name of custodians) await kms.addUser(name, ['custodian']);
    const [a, b] = custodians.map((name) => kms.as[name]);
    const [first, second] = [Buffer.from(aesKey, 'hex'), Buffer.from('5C1D9E7730A4B86F02E1C3D5F7486A9B', 'hex')];
    const older = (key) => createCipheriv('aes-128-ecb', key, null).update(Buffer.alloc(16)).toString('hex', 0, 3);
    const terms = { kind: 'enter', name: 'printed', type: 'bdk-aes', bits: 128, custodians };
    const { id } = await a.call('openCeremony', { ...terms, kcv: older(xor(first, second)) });

    await a.call('enterComponent', { id, component: aesKey.match(/.{4}/g).join('-'), kcv: '7DF7 6B' });
    const done = await b.call('enterComponent', { id, component: toHex(second), kcv: older(second) });
    expect(done).toMatchObject({ state: 'complete', kcv: checkValue(xor(first, second), 'aes') });
    expect(done.custodians[0].kcv).toBe('7AD386');
  } finally {
    await kms.close();
  }
});
