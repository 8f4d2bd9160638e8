import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { unzipSync, zipSync } from 'fflate';
import iconv from 'iconv-lite';
import { seeded } from '../../../test/support/property.js';
import { workbook } from '../../../test/support/workbook.js';
import { IntakeError, readManifest } from '../index.js';

const read = (file) => readManifest(Buffer.from(file));
const serialsOf = async (file) => (await read(file)).rows.map(({ serial }) => serial);

describe('text manifests', () => {
  test('the example', async () => {
    const { columns, rows } = await read(readFileSync('examples/manifest.csv'));
    expect(columns).toEqual(['terminal_id']);
    expect(rows).toHaveLength(3);
    expect(rows[0]).toEqual({ row: 2, serial: 'UIC0001', values: { terminal_id: '00000101' } });
  });

  test.each([
    'UIC0001\n000123',
    'Packing list for order 7\n\n UIC0001\u00A0\r\n000123\u200B\n\nTotal: 2\n',
    'serial\n"UIC0001"\n="000123"\n',
    "sep=;\nS/N;Store\nUIC0001;a,b,c\n'000123;d\n",
    'Serial numbers, March\n\nNo.\tSerial No.\n1\tUIC0001\n\t\n2\t000123\nTotal\t2\n',
    'Store,SERIAL_NUMBER\nTotal,UIC0001\nStore,SERIAL_NUMBER\n"a, ""b""\nc", "=""000123"""\n',
    'Serial Number   Store\n-------------   -----\nUIC0001         Main Street\n000123          Harbour\n',
    'Shipped\n2026-03-02\nUIC0001\n000123',
    'Harbour;UIC0001\nAirport;000123\n',
    Buffer.from('\uFEFFSerial\r\nUIC0001\r\n000123\r\n', 'utf16le'),
  ])('reads %j', async (file) => {
    expect(await serialsOf(file)).toEqual(['UIC0001', '000123']);
  });

  test.each([
    ['serial\nA1\n\nB2\na1', 'Row 5: the serial "a1" is also in row 2'],
    ['serial\n1.2E+11', 'Row 2: a spreadsheet has turned'],
    ['serial;x\n1,2E+11;y', 'Row 2: a spreadsheet has turned'],
    ['1.2E+11\nA1', 'Row 1: a spreadsheet has turned'],
    ['UIC 0001\nUIC0002', 'Row 1: "UIC 0001" is not a serial'],
    ['serial\n2-Mar', 'Row 2: a spreadsheet has turned the serial into a date'],
    ['serial\n=cmd|x', 'Row 2'],
    ['serial,tid\n,7', 'Row 2: there is no serial'],
    ['serial,store,tid\nA1,Main, North,7', 'Row 2: there are more cells'],
    ['serial,store\nA1,"Main\nA2,Harbour', 'never closed'],
    ['serial,store\nA1,"Main\nA2,"Harbour"\n', 'stray quotation mark'],
    ['Serial,S/N\nA1,B1', 'more than one column of serials'],
    ['serial,Terminal ID,terminalId\nA1,1,2', 'two columns named "terminal_id"'],
    ['1,UIC0001\n2,UIC0002', 'Add a header row'],
    ['serial\nA1\nN/A\nUIC0010-UIC0050\nEND', /^Row 3: .*placeholder.*\nRow 4: .*range.*\nRow 5: .*placeholder/],
    ['serial\nA1\n#REF!', 'Row 3: "#REF!" is a spreadsheet error'],
    ['serial\n', 'no devices'],
    ['', 'no devices'],
    ['[{"serial":"A1"}]', 'JSON'],
  ])('refuses %j', async (file, cause) => {
    await expect(read(file)).rejects.toThrow(cause);
  });

  test('refuses what is past its limits', async () => {
    await expect(readManifest(Buffer.alloc(32 * 2 ** 20 + 1))).rejects.toThrow('32 MiB');
    const lines = Array.from({ length: 200_001 }, (_, n) => `U${n}`);
    await expect(read(lines.join('\n'))).rejects.toThrow('200,000');
  });

  test('any text gives distinct serials or a named error', async () => {
    const piece = fc.constantFrom('serial', 'A1', '007', ',', ';', '\t', '\n', '\n', '"', '=', ' ', 'sep=', 'Total');
    const property = fc.asyncProperty(fc.array(fc.oneof(piece, piece, fc.string()), { maxLength: 30 }), (pieces) =>
      serialsOf(pieces.join('')).then(
        (serials) => serials.length > 0 && new Set(serials).size === serials.length,
        (error) => error instanceof IntakeError,
      ),
    );
    await fc.assert(property, seeded());
  });
});

describe('warnings', () => {
  test.each([
    ['Serial,MID\nA1,#N/A', 'Row 2: "#N/A" under mid is a spreadsheet error'],
    ['Serial,MID\nA1,#WERT!', 'spreadsheet error'],
    ['Serial,Merchant ID\nA1,TBD', 'Row 2: "TBD" under merchant_id looks like a placeholder'],
    ['Serial\nA1\nSPARE\nA2', 'Row 3: "SPARE" looks like a placeholder'],
    ['Serial\nA1\nA10-20\nA2', 'Row 3: "A10-20" looks like a range'],
    ['S/N,Code\n1,UIC7\n2,UIC8', 'Row 2: the serials look like row numbers (1, 2)'],
    ['Serial,Site\nU01,"Dock\nU02,Gate\nU03,Pier"\nU04,Hall', /^Row 2: .* to row 4 .*"U02", "U03"/],
    [iconv.encode('Serial,Site\nA1,北京朝阳店', 'gbk'), /^Row 2: .* guess: gbk gives "北京朝阳店"/],
  ])('%j gives one', async (file, warning) => {
    const { warnings } = await read(file);
    expect(warnings).toHaveLength(1);
    expect(warnings[0]).toMatch(warning);
  });

  test.each([
    readFileSync('examples/manifest.csv'),
    'Serial,Site\nU01,"12 Main Street\nNorth Town, 12345"\nU02,#12',
    'Serial\n2024-0001\n2024-3456',
    'Serial,Site\nA1,北京',
    iconv.encode('Serial,Site\nA1,Café Zürich', 'windows-1252'),
  ])('a clean file gives none (%#)', async (file) => expect((await read(file)).warnings).toEqual([]));

  test.each([
    ['Serial No.', 0],
    ['Reader ID', 1],
  ])('beside an S/N that numbers the rows, %s holds the serials', async (heading, count) => {
    const { rows, warnings } = await read(`S/N,${heading}\n1,UIC7\n2,UIC8\nS/N,${heading}\n3,UIC9`);
    expect(rows.map(({ serial }) => serial)).toEqual(['UIC7', 'UIC8', 'UIC9']);
    expect(warnings).toHaveLength(count);
  });

  test('no serial that stray quotation marks swallow goes unmentioned', async () => {
    const marks = fc.array(fc.constantFrom('Hall', '"Dock', 'Pier"', '"Gate"'), { minLength: 1, maxLength: 8 });
    const property = fc.asyncProperty(marks, (sites) =>
      read(`Serial,Site\n${sites.map((site, at) => `UIC${at},${site}`).join('\n')}`).then(
        ({ rows, warnings }) => (rows.length === sites.length ? warnings.length === 0 : warnings.length > 0),
        (error) => error instanceof IntakeError,
      ),
    );
    await fc.assert(property, seeded());
  });
});

describe('workbooks', () => {
  test('formatted empty cells change no row or column', async () => {
    const parts = unzipSync(workbook([]));
    const cell = (at, text) => `<c r="${at}" t="inlineStr"><is><t>${text}</t></is></c>`;
    const empty = Array.from({ length: 2000 }, (_, n) => `<row r="${n + 2}"><c r="A${n + 2}" s="1"/></row>`).join('');
    const header = `<row r="1"><c r="A1" s="1"/>${cell('B1', 'Serial')}${cell('D1', 'Site')}</row>`;
    const device = `<row r="2003"><c r="A2003"/>${cell('B2003', 'A1')}<c r="C2003"/><c><v>7</v></c></row>`;
    parts['xl/0.xml'] = Buffer.from(`<w>${header}${empty}<row r="2002"/>${device}</w>`);
    expect((await read(zipSync(parts))).rows).toEqual([{ row: 2003, serial: 'A1', values: { site: '7' } }]);
  });

  test('finds the sheet, and shows numbers as their formats do', async () => {
    const list = [
      ['Order 7'],
      [],
      ['S/N', 'Shipped'],
      ['000122', [46_000, 2]],
      [[123, 1]],
      [[7, 3]],
      [[123456789012, 0]],
    ];
    const { rows } = await read(workbook([['Cover']], list));
    expect(rows.map(({ serial }) => serial)).toEqual(['000122', '000123', 'UIC0007', '123456789012']);
    expect(rows[0]).toEqual({ row: 4, serial: '000122', values: { shipped: '2025-12-09' } });
  });

  test.each([
    ['Row 2: a spreadsheet has turned the serial into the number', [['Serial'], [['1.23456789012346E+17', 0]]]],
    ['Row 2: a spreadsheet has turned the serial into a date', [['Serial'], [[46_000, 2]]]],
    ['"S0" and "S1" could both', [['Serial'], ['A1']], [['Serial'], ['A2']]],
  ])('refuses with %s', async (cause, ...sheets) => {
    await expect(read(workbook(...sheets))).rejects.toThrow(cause);
  });

  test('refuses a part that is huge, or larger than it says', async () => {
    const file = workbook([['Serial'], ['A1']]);
    const size = file.indexOf('PK\x01\x02') + 24;
    file.writeUInt32LE(2 ** 30, size);
    await expect(read(file)).rejects.toThrow('unpacks to more than');
    file.writeUInt32LE(10, size);
    await expect(read(file)).rejects.toThrow('damaged');
  });

  test('a changed byte gives the same list or a named error', async () => {
    const file = workbook([['Serial'], ['A1'], [[123, 1]]]);
    const property = fc.asyncProperty(fc.nat(file.length - 1), fc.nat(255), (at, byte) =>
      serialsOf(Buffer.from(file).fill(byte, at, at + 1)).then(
        (serials) => serials.join() === 'A1,000123',
        (error) => error instanceof IntakeError,
      ),
    );
    await fc.assert(property, seeded());
  });
});

test.each(['Terminal ID\n00000101', 'Spring\n\nTID,Store\n00000101,North', 'Part No.\nBZ5-100'])(
  'a column that is headed as something else is not taken for serials: %j',
  (file) => expect(read(file)).rejects.toThrow(/is headed ".*", not as serials/),
);

test.each(['Device ID\nUIC0001', 'Terminals\nUIC0001'])('a heading that may mean serials does: %j', async (file) =>
  expect(await serialsOf(file)).toEqual(['UIC0001']),
);
