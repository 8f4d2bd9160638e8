import fc from 'fast-check';
import { seeded } from '../../../test/support/property.js';
import {
  compressRuns,
  idTechAesFrame,
  magTekMessage,
  magTekReport,
  sixBit,
  tlv,
  vivoPayFrame,
} from '../../../test/support/reader-output.js';
import { examineCardData } from '../card-data.js';
import { CardDataError } from '../error.js';
import { parseMakerSwipe } from './parse.js';

const hex = (text) => Buffer.from(text, 'hex');
const hexOf = (bytes) => bytes.toString('hex').toUpperCase();
const bytes = (length) => fc.uint8Array({ minLength: length, maxLength: length }).map((array) => Buffer.from(array));
const blocks = (most) => fc.integer({ min: 1, max: most }).chain((count) => fc.noBias(bytes(16 * count)));

const [ksn, aesKsn] = ['FFFF9876543210E00008', '123456789012345600000005'];
const pan = '4111111111111111';
const track2 = `;${pan}=30121010000000000?`;
const field = Buffer.from(Array.from({ length: 48 }, (_, at) => 0x80 + at));
const marked = (tag, value) => `${tag}C1${hexOf(Buffer.of(value.length, ...value))}`;
const container = (data) => hexOf(tlv(['F8', hexOf(tlv(['DFDF59', hexOf(data)], ['DFDF56', ksn], ['DFDF57', '80']))]));
const gatt = (format, report, body) => Buffer.concat([Buffer.of(format, report.length >> 8, report.length), body]);

/** For each parser, its outputs of one encrypted field. */
const outputs = {
  "MagTek's report": (data) => {
    const reports = [856, 887, 931].map((length) => magTekReport(ksn, [Buffer.alloc(0), data], { length }));
    const [report] = reports;
    const wrapped = [Buffer.of(0, ...report), Buffer.of(1, ...report), gatt(0, report, report)];
    return [...reports, ...wrapped, gatt(1, report, compressRuns(report))].map(hexOf);
  },
  "MagTek's containers": (data) => [
    container(data),
    `0102${container(data)}0000`,
    hexOf(magTekMessage(ksn, data, () => hex('01020304'))),
    hexOf(tlv(['F9', `DFDF0B03010001${container(data)}`])),
    hexOf(tlv(['FD', `DFDF250141${hexOf(tlv(['F8', `DFDF560A${ksn}${hexOf(tlv(['DF31', hexOf(data)]))}`]))}`])),
    hexOf(tlv(['F4', hexOf(tlv(['DFDF36', '00'], ['DFDF39', hexOf(data)], ['DFDF50', ksn]))])),
  ],
  'a ViVOpayV3 frame': (data) => {
    const nested = tlv(['FFEE04', hexOf(tlv(['FFEE05', hexOf(tlv(['FF8105', marked('57', data)]))]))]);
    const items = [marked('57', data), marked('DFEF18', data), hexOf(nested), `FFEE04019F${marked('5A', data)}`];
    return items.flatMap((item) => ['000000', 'D1'].map((lead) => vivoPayFrame(`${lead}${item}DFEE120A${ksn}`)));
  },
  "ID TECH's AES DUKPT frame": (data) => {
    const frames = [false, true].map((typed) => idTechAesFrame(aesKsn, [data], { typed }));
    return [...frames, ...frames.map((frame) => frame.slice(1))];
  },
  "BBPOS's and Dspread's tag list": (data) =>
    [
      ['C0', 'C2'],
      ['C3', 'C5'],
      ['C3', 'C6'],
    ].map(([ksnTag, tag]) =>
      hexOf(
        tlv(
          ['C4', '411111FFFFFF1111'],
          ['C1', '11'.repeat(10)],
          ['C7', '22'.repeat(8)],
          [ksnTag, ksn],
          [tag, hexOf(data)],
        ),
      ),
    ),
};

describe.each(Object.entries(outputs))('%s', (name, outputsOf) => {
  test('gives its KSN and ciphertext; changed, it gives a swipe, nothing or a named error', () => {
    const noise = fc.stringMatching(/^[0-9A-F]{0,8}$/);
    const property = fc.property(blocks(7), fc.nat(), fc.nat(), fc.nat(12), noise, (data, pick, place, cut, put) => {
      const all = outputsOf(data);
      const text = all[pick % all.length];
      const { ksn: read, fields } = parseMakerSwipe(text);
      expect([hexOf(read), ...fields.map(hexOf)]).toEqual([name.includes('AES') ? aesKsn : ksn, hexOf(data)]);

      const at = place % text.length;
      const changed = text.slice(0, at) + put + (cut > 10 ? '' : text.slice(at + cut));
      const reframed = name.includes('ViVO') ? [vivoPayFrame(changed.slice(30, -4))] : [];
      return [changed, ...reframed].every((input) => {
        try {
          const swipe = parseMakerSwipe(input);
          return !swipe || ([10, 12].includes(swipe.ksn.length) && swipe.fields.every((it) => it.length % 8 === 0));
        } catch (error) {
          return error instanceof CardDataError;
        }
      });
    });
    fc.assert(property, seeded(150));
  });

  test('may be pasted, or sent as bytes', () => {
    for (const text of outputsOf(field)) {
      const forms = [text.toLowerCase(), text.replace(/../g, '$& '), text.replace(/.{61}/g, '$&\r\n')];
      if (/^([0-9A-F]{2})+$/.test(text)) forms.push(hex(text).toString('latin1'));
      for (const form of forms) expect(parseMakerSwipe(form)).toEqual(parseMakerSwipe(text));
    }
  });
});

test.each([
  ['holds more items', `${'00'.repeat(22)}E018${'00'.repeat(24)}`],
  ["opens like the maker's first tag", 'FFEE'.padEnd(32, '0')],
])("a frame's tags are found even if its ciphertext %s", (_, ciphertext) => {
  const data = hex(ciphertext);
  for (const text of outputs['a ViVOpayV3 frame'](data)) expect(parseMakerSwipe(text).fields).toEqual([data]);
});

test("MagTek's report states its variant and serial", () => {
  const read = (status) => parseMakerSwipe(hexOf(magTekReport(ksn, [field], { status })));
  expect(read(0x0006)).toMatchObject({ format: 'magtek', variant: 'pin', serial: 'B000001' });
  expect(read(0x0806).variant).toBe('data');
});

test.each([true, false])("MagTek's MAC covers what its padding shows; the length too: %s", (coversLength) => {
  const message = magTekMessage(ksn, field, () => hex('01020304'), { coversLength });
  const mac = { ksn: hex(ksn), message: message.subarray(coversLength ? 0 : 2, -4), value: hex('01020304') };
  for (const sent of [message, message.subarray(2)]) expect(parseMakerSwipe(hexOf(sent)).mac).toEqual(mac);
  expect(parseMakerSwipe(hexOf(magTekMessage(ksn, field, () => Buffer.alloc(4)))).mac).toBeUndefined();
});

const noKsn = '00'.repeat(10);
test.each([
  [
    'swipe_not_encrypted',
    /MagTek report/,
    hexOf(magTekReport(noKsn, [Buffer.alloc(0), Buffer.from(track2)], { status: 2 })),
  ],
  ['swipe_not_encrypted', /ID TECH/, vivoPayFrame(`0000005A08${pan}9F390105`)],
  ['swipe_not_encrypted', /tag list/, `9F3901055A08${pan}`],
  ['no_card_data', /MagTek report/, hexOf(magTekReport(ksn, []))],
  ['no_card_data', /ID TECH/, vivoPayFrame('DFEE250200085AA1084111CCCCCCCC1111')],
  ['no_card_data', /MagTek/, hexOf(tlv(['F9', `DFDF540A${noKsn}`]))],
  ['no_card_data', /Dspread/, `C408411111FFFFFF1111C10A${ksn}C708${'22'.repeat(8)}`],
  ['unsupported_encryption', /another scheme/, idTechAesFrame('', [field], { options: 0x02 })],
  ['bad_swipe', /MagTek report ends before its KSN/, hexOf(magTekReport(ksn, [field])).slice(0, 900)],
  ['bad_swipe', /MagTek.*cut off/, container(field).slice(0, -20)],
  ['bad_swipe', /Dspread.*no KSN for it in tag C0/, `C408411111FFFFFF1111C10A${ksn}C230${hexOf(field)}`],
  ['bad_swipe', /Dspread.*cut off/, `C00A${ksn}C2820150${hexOf(field)}`],
  ['bad_check_bytes', /ID TECH/, vivoPayFrame(`DFEE120A${ksn}${marked('57', field)}`).replace('8081', '8082')],
  ['bad_check_bytes', /ID TECH/, idTechAesFrame(aesKsn, [field], { typed: true }).slice(1).replace('8081', '8082')],
])('a refusal is true: %s, %s', (code, message, text) => {
  expect(() => parseMakerSwipe(text)).toThrow(
    expect.objectContaining({ code, message: expect.stringMatching(message) }),
  );
});

describe('encodings and paddings', () => {
  const track1Of = (name) => `%B${pan}^${name}^30121010000?`;
  const encodings = [
    (name) => Buffer.from(track1Of(name)),
    (name) => sixBit(track1Of(name), true),
    (name) => sixBit(track1Of(name), false),
    () => hex(`${pan}D3012101000000000F`),
  ];
  const paddings = [
    (data, count) => [Buffer.alloc(count), data],
    (data, count) => [data, Buffer.alloc(count)],
    (data, count) => [data, Buffer.alloc(count, 0xff)],
    (data, count) => [data, Buffer.alloc(count, count)],
    (data, count) => [data, Buffer.concat([hex('80')], count)],
  ];

  test('go together in every way, and a spoiled block is never padding', () => {
    const property = fc.property(
      fc.constantFrom(...encodings),
      fc.constantFrom(...paddings),
      fc.constantFrom(8, 16),
      fc.stringMatching(/^[A-Z/ ]{2,26}$/),
      fc.noBias(bytes(16)),
      (encode, pad, blockBytes, name, random) => {
        const data = encode(name);
        const plaintext = Buffer.concat(pad(data, blockBytes - (data.length % blockBytes)));
        const read = (...parts) => examineCardData([Buffer.concat(parts)], { blockBytes, sixBit: true });
        expect(read(plaintext)).toMatchObject({
          card: { pan, expiry: '3012' },
          masked: { maskedPan: '411111******1111' },
        });
        const spoiled = random.subarray(0, blockBytes);
        // As TLV, random bytes can hold the rest in an unknown tag. What a masked token is shown must still be right.
        expect([undefined, '411111******1111']).toContain(read(spoiled, plaintext)?.masked.maskedPan);
        expect(read(plaintext, spoiled)).toBeUndefined();
      },
    );
    fc.assert(property, seeded(400));
  });

  test('six-bit text is read only when asked for, refuses a wrong LRC, and shows a masked token no date', () => {
    const text = track1Of('TEST/CARD');
    expect(examineCardData([sixBit(text, false)])).toBeUndefined();
    expect(examineCardData([sixBit(`${text}A`, false)], { sixBit: true })).toBeUndefined();
    const { masked, isFirm } = examineCardData([sixBit(text, false)], { sixBit: true });
    expect([masked.expiry, masked.serviceCode, isFirm]).toEqual([undefined, undefined, false]);
  });
});
