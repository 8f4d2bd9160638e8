import fc from 'fast-check';
import { seeded } from '../../../test/support/property.js';
import { ApplicationFileError } from './error.js';
import { readApplicationFile } from './read.js';

const aids = ['A0000000031010', 'A00000002501'];
const tags = {
  applicationVersion: '008C',
  tacDefault: 'D84000A800',
  tacDenial: '0010000000',
  floorLimit: '100.00',
  contactlessFloorLimit: '0.00',
  transactionLimit: '250.00',
  cvmLimit: '45.50',
};
const applications = aids.map((aid) => ({ aid, tags }));

const byTag = (aid) =>
  Object.entries({
    '9F06': aid,
    '9F08': '008C',
    DF11: 'D84000A800',
    DF13: '0010000000',
    '9F1B': '00002710',
    DF19: '000000000000',
    DF20: '000000025000',
    DF21: '000000004550',
  });
const item = ([tag, value]) => tag + (value.length / 2).toString(16).padStart(2, '0') + value;
const tlv = (aid) => byTag(aid).map(item).join('');
const named = (names) => (aid) => {
  const values = [aid, '008c', 'd84000a800', '0010000000', 10_000, 0, 25_000, 4550];
  return names.split(' ').map((name, at) => [name, values[at]]);
};
const pax = named('aid version tacDefault tacDenial floorLimit rdClssFLmt rdClssTxnLmt rdCVMLmt');
const mineSec = named('AID Version TACDefault TACDenial FloorLimit CL_FloorLimit CL_TransLimit CL_CVMLimit');
const spelledOut = named(
  'ApplicationID TerminalAIDVersion TAC_Default TAC_Denial TerminalFloorLimit ContactlessFloorLimit ' +
    'ContactlessTransactionLimit ContactlessCVMLimit',
);
const each = (write) => aids.map(write).join('\n');
const lines = (fields, write) => fields.map(([name, value]) => write(name, value)).join('\n');
const elements = (fields) => lines(fields, (name, value) => `<${name}>${value}</${name}>`);

const layouts = {
  'hex TLV': each(tlv),
  'hex TLV in quotes, with labels': each((aid, at) => `AID${at} = "${tlv(aid).toLowerCase()}", // a scheme`),
  'wrapped hex TLV': each((aid) => tlv(aid).replace(/.{40}/g, '$&\n')),
  'hex TLV in templates': each((aid) => item(['E0', tlv(aid)])),
  'hex TLV in XML': `<Aid>${each((aid) => `<aid aidparam="${tlv(aid)}"/>`)}</Aid>`,
  'hex TLV in JSON': JSON.stringify({ aids: aids.map(tlv) }),
  'hex TLV beside its AID': JSON.stringify(aids.map((aid, appId) => ({ appId, aid, data: tlv(aid) }))),
  'elements named by tag': `${each((aid) => `<app>${elements(byTag(aid))}</app>`)}<capk><9F06>A000000003</9F06><9F22>92</9F22></capk>`,
  'elements named in words': `<AIDLIST>${each((aid) => `<AID>${elements(spelledOut(aid))}</AID>`)}</AIDLIST>`,
  'tags as attributes': `<emv>${each(
    (aid) =>
      `<app aid="${aid}"><data>${lines(byTag(aid).slice(1), (id, hex) => `<tlv id="${id}">${hex}</tlv>`)}</data></app>`,
  )}</emv>`,
  JSON: JSON.stringify(aids.map((aid) => Object.fromEntries(pax(aid)))),
  'JSON keyed by AID': JSON.stringify(
    Object.fromEntries(aids.map((aid) => [aid, Object.fromEntries(mineSec(aid).slice(1))])),
  ),
  YAML: each((aid) => `-\n${lines(pax(aid), (name, value) => `  ${name}: ${value}`)}`).replaceAll('-\n ', '-'),
  INI: `[General]\nCount=2\n${each((aid, at) => `[AID${at}]\n${lines(mineSec(aid), (name, value) => `${name} = ${value}`)}`)}`,
  'INI with a section for each AID': each(
    (aid) => `[${aid}:2]\n${lines(byTag(aid).slice(1), (tag, hex) => `${tag}=${hex}`)}`,
  ),
  CSV: `${spelledOut('')
    .map(([name]) => name)
    .join(';')}\n${each((aid) =>
    spelledOut(aid)
      .map(([, value]) => value)
      .join(';'),
  )}`,
};

const json = (...list) => JSON.stringify(list.map((fields) => ({ aid: aids[0], ...fields })));

test.each(Object.entries(layouts))('reads %s', (_, text) => {
  expect(readApplicationFile(text)).toEqual({ applications, leftOut: [], decimals: 2, warnings: [] });
});

test.each([
  [
    { cvmLimit: 5000, transCurrencyCode: '0392' },
    { cvmLimit: '5000', currency: '0392' },
  ],
  [{ floorLimit: '000007D0' }, { floorLimit: '20.00' }],
  [{ '9F08': '0140', '9F09': '0002' }, { applicationVersion: '0002' }],
  [
    { contact: { tacDenial: '0000000001' }, contactless: { tacDenial: '0000000002', floorLimit: 1 } },
    { tacDenial: '0000000002', contactlessFloorLimit: '0.01' },
  ],
  [{ tDOL: '039F3704', ttq: '' }, { defaultTdol: '9F3704' }],
  [
    { DF8126: '000000001000', '9F92810D': '000000002000' },
    { paypassCvmLimit: '10.00', transactionLimit: '20.00' },
  ],
])('%j gives %j', (fields, expected) => {
  expect(readApplicationFile(json(fields))).toMatchObject({ warnings: [] });
  expect(readApplicationFile(json(fields)).applications[0].tags).toEqual(expected);
});

test('lists what has no place', () => {
  const { leftOut } = readApplicationFile(`${tlv(aids[0])}DF010100DF14039F3704`);
  expect(leftOut).toEqual([
    { field: 'DF01', reason: expect.stringContaining('selectionIndicator'), aids: [aids[0]] },
    { field: 'DF14', reason: 'the reader has no known setting for it', aids: [aids[0]] },
  ]);
});

test('takes a choice of AIDs, and the decimals of the terminal', () => {
  const { applications: chosen } = readApplicationFile(each(tlv), { aids: [aids[1].toLowerCase()], decimals: 3 });
  expect(chosen).toMatchObject([{ aid: aids[1], tags: { cvmLimit: '4.550' } }]);
  expect(() => readApplicationFile(each(tlv), { aids: ['A000000099'] })).toThrow('does not list A000000099');
});

test.each([
  ['read as 100.00, and might mean 27.10', json({ floorLimit: '00002710' })],
  ['read as major units', json({ cvmLimit: 0 }).replace(':0', ':50.00')],
  [`repeats ${aids[0]} with another cvmLimit`, json({ cvmLimit: 1 }, { cvmLimit: 2 })],
  ['both 0.01 and 0.02', json({ cvmLimit: 1, DF21: '000000000002' })],
  ['version must be 2 bytes', json({ version: '1.5' })],
  ['outside any application', `{ "cvmLimit": 1, "list": ${json({})} }`],
])('warns: %s', (warning, text) => {
  expect(readApplicationFile(text).warnings).toEqual([expect.stringContaining(warning)]);
});

test.each([
  [/tacDenial must be 5 bytes.*\n.*cvmLimit must be an amount/, json({ tacDenial: 10_000_000, cvmLimit: '5,000' })],
  ['units are unclear', json({ cvmLimit: '50.00', floorLimit: 100 })],
  ['Row 2: the TLV is cut short', each(tlv).slice(0, -2)],
  ['AID must be', json({ aid: 'A000' })],
  ['Row 2: the AID must be', 'AID,CVM Limit\nA0000003,5000'],
  ['no applications', 'Serial\nUIC0001'],
  ['1 MiB', ' '.repeat(2 ** 20 + 1)],
])('refuses: %s', (cause, text) => {
  expect(() => readApplicationFile(text)).toThrow(cause);
});

test('any amount keeps its value, as binary, as digits and as a number', () => {
  const property = fc.property(fc.nat(0xffffffff), (units) => {
    const fields = { '9F1B': units.toString(16).padStart(8, '0'), DF21: String(units).padStart(12, '0') };
    const text = json({ ...fields, transLimit: units });
    const amount = (units / 100).toFixed(2);
    const expected = { floorLimit: amount, cvmLimit: amount, transactionLimit: amount };
    expect(readApplicationFile(text).applications[0].tags).toEqual(expected);
  });
  fc.assert(property, seeded());
});

test('a changed file gives well-formed applications or a named error', () => {
  const edit = [fc.constantFrom(...Object.values(layouts)), fc.nat(), fc.nat(12), fc.string({ maxLength: 3 })];
  const property = fc.property(...edit, (text, place, length, insert) => {
    const at = place % text.length;
    try {
      const read = readApplicationFile(text.slice(0, at) + insert + text.slice(at + length)).applications;
      const isValue = (value) => /^(([0-9A-F]{2})+|\d+\.\d\d)$/.test(value);
      return read.length > 0 && read.every(({ aid, tags }) => [aid, ...Object.values(tags)].every(isValue));
    } catch (error) {
      return error instanceof ApplicationFileError;
    }
  });
  fc.assert(property, seeded(400));
});
