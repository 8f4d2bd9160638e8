import { existsSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { examineCaKeys, readApplicationFile } from '#card';
import { readKeyFile, readManifest } from '#intake';
import { checkValue } from '#dukpt';
import { unwrapKeyBlock } from '#keyblock';

const folder = resolve(__dirname, '../..', process.env.KEYROOM_VECTORS || '../shared/vectors', '../inputs');
const bytes = (name) => readFileSync(join(folder, name));
const text = (name) => bytes(name).toString();

function cases() {
  const both = ['A000000003 92', 'A000000004 F1'];
  test.each([
    ['capk-tag-named-elements.xml', both, []],
    ['capk-keyed-by-rid.yaml', both, ['no checksums']],
    ['capk-keyed-by-rid.json', both, ['no checksums']],
    ['capk-tabs-no-header.txt', both, []],
    ['capk-columns-rid-50.txt', [both[0], '501649FF20 F1'], []],
    ['capk-with-sm2-key.ini', both, ['A000000333 18 is an SM2 key']],
    ['capk-no-checksums-one-byte-wrong.csv', [both[0]], ['no checksums']],
    ['capk-one-empty-checksum.json', [both[0]], ['row 16'], true],
    ['capk-three-bad-rows.csv', [both[0]], ['row 3', 'row 4', 'row 5'], true],
  ])('%s', (file, names, notes, skipBad = false) => {
    const { keys, warnings } = examineCaKeys(text(file), { skipBad });
    expect(keys.map(({ rid, index }) => `${rid} ${index}`)).toEqual(names);
    expect(warnings).toEqual(notes.map((note) => expect.stringContaining(note)));
  });

  test.each([
    ['aids-tlv.xml', { contactlessFloorLimit: '0.00' }],
    ['aids.json', {}],
  ])('%s', (file, more) => {
    const actionCodes = { tacDefault: 'DC4000A800', tacOnline: 'DC4004F800', tacDenial: '0010000000' };
    const limits = { floorLimit: '0.00', transactionLimit: '100.00', cvmLimit: '50.00', ...more };
    const { applications, warnings } = readApplicationFile(text(file));
    expect(applications).toEqual([
      { aid: 'A0000000031010', tags: { applicationVersion: '0096', ...actionCodes, ...limits } },
    ]);
    expect(warnings).toEqual([]);
  });

  test.each([
    ['manifest-error-cell.csv', 'UIC0003', /^Row 2: .*spreadsheet error/],
    ['manifest-sn-is-row-number.csv', 'UIC0001 UIC0002 UIC0003', /only row numbers/],
    ['manifest-stray-quotes.csv', 'UIC0001 UIC0004', /^Row 2: .*"UIC0002", "UIC0003"/],
    ['manifest-gbk.csv', 'UIC0001 0012345 UIC0003', /^Row 2: .*guess: gbk/],
    ['manifest-cp949.csv', 'UIC0001 0012345 UIC0003', /^Row 2: .*guess: cp949/],
  ])('%s', async (file, serials, warning) => {
    const { rows, warnings } = await readManifest(bytes(file));
    expect(rows.map(({ serial }) => serial).join(' ')).toBe(serials);
    expect(warnings).toEqual([expect.stringMatching(warning)]);
  });

  test('manifest-placeholder-serials.csv', async () => {
    await expect(readManifest(bytes('manifest-placeholder-serials.csv'))).rejects.toThrow(/^Row 3.*\nRow 4.*\nRow 5/);
  });

  test('keyblock-in-export-json.json', () => {
    const { key } = unwrapKeyBlock(text('keyblock-in-export-json.json'), readKeyFile(bytes('kbpk.hex')));
    expect(checkValue(key, 'tdes')).toBe('CAD072');
  });
}

describe('the input files beside the vectors', () => {
  if (existsSync(folder)) cases();
  else test.skip('needs the vectors folder (KEYROOM_VECTORS)', () => undefined);
});
