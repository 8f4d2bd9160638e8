import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { seeded } from '../../../test/support/property.js';
import { CardDataError } from '../error.js';
import { parseMakerSwipe } from './parse.js';
import { hashesMatch } from './swipe.js';

const hex = (text) => Buffer.from(text, 'hex');
const refusal = (code) => expect.objectContaining({ code });

// Published output of real readers with test cards: two ID TECH keyboard wedges and a MagTek.
const swiped =
  '02ED01801F4F2800839B%*4761********0011^UAT USA/TEST CARD 01      ^2412***************************?*;4761********0011=2412****************?*B54354BCB250AFBAE14CD33CD0C61EA9F624A3A9D2CB2E6413ED5B96A7E9602F237EC4CCAE89663299CD3D3D8101D4EC27E2D2F026C2C136B25B59AC4B4218D2F3DBF2377036929C58DFB74B164B3273FADAFFBF70254BE69697A00A6177B4DBCE7078FBA25DA70D58F9A7E0A07D937E128382652311B65E0000000000000000000000000000000000000000000000000000000000000000000000000000000038303654343439353534FFFF9876540042E0011C5DB303';
const keyed =
  '02A600C0170018008292;5424********1732=1810?*B73CD8C26233D4FFEC5500ED394439D97DDA5F530942D21D0000000000000000000000000000000000000000363434543035353734326299492410027300000260DC03';
const magtek =
  '%B4003000050006781^TEST/MPS^15120000000000000?;4003000050006781=15120000000000000000?|0600|1F4B7720ACF3F616EC857FEE20A771A300DE8E6F742B56A3DBD7E657E7A088293C49E97C3D2CE20DC85B12EC1A0B6FD7|AAFB0F7D8DDB8F889C6FCECFA7B3227AB162706D81E1416E714A57BC6E7560BB70F23B005383C10E||61401000|B24E7B8C1E7155FBE9258C3EA10A0D74366BED9F4EE2F1A117B9BAB63DC548C8328B45895A973091D5B2F113220D861C3FB802566D77DD49|B283724092214AA|BFEFD0C3A3CC5F37|9012090B283724000004|552C||1000';

const ksn = hex('62994901190000000002');
const track = Buffer.from(';4761739001010010=25122011143878089?0');
const digest = (algorithm, data = track) => createHash(algorithm).update(data).digest();
const filler = (length) => Buffer.alloc(length, 0xa5);

function frame(...parts) {
  const data = Buffer.concat(parts);
  const checks = [data.reduce((a, b) => a ^ b), data.reduce((a, b) => a + b, 0)];
  return Buffer.from([2, data.length, data.length >> 8, ...data, ...checks, 3]).toString('hex');
}

const enhanced = frame(hex('80120025000292'), filler(37 + 40), digest('sha1'), ksn);

test.each([
  [swiped, 'idtech', 'data', 'FFFF9876540042E0011C', '806T449554', [80, 40]],
  [keyed, 'idtech', 'data', '62994924100273000002', '644T055742', [24]],
  [magtek, 'magtek', 'pin', '9012090B283724000004', 'B283724092214AA', [48, 40]],
])('reads real output %#', (text, format, variant, ksn, serial, lengths) => {
  const swipe = parseMakerSwipe(text);
  expect(swipe).toMatchObject({ format, variant, cipher: 'tdes', ksn: hex(ksn), serial, hashes: [] });
  expect(swipe.fields.map((field) => field.length)).toEqual(lengths);
});

test.each([swiped, keyed, magtek, enhanced])('pasting changes nothing in output %#', (text) => {
  const pasted = [
    text.toLowerCase(),
    text.toUpperCase(),
    ' ' + text + '\r\n',
    text.replace(/.{60}/g, '$&\r\n'),
    text.replace(/../g, '$& '),
    text.replace(/ +/g, ' '),
  ];
  for (const form of pasted) expect(parseMakerSwipe(form)).toEqual(parseMakerSwipe(text));
});

test('a frame may come as bytes or in a zero-filled report, and a line with its x padding', () => {
  expect(parseMakerSwipe(hex(enhanced).toString('latin1'))).toEqual(parseMakerSwipe(enhanced));
  expect(parseMakerSwipe(enhanced + '00'.repeat(99))).toEqual(parseMakerSwipe(enhanced));
  expect(parseMakerSwipe(magtek + 'x'.repeat(99) + '\r')).toEqual(parseMakerSwipe(magtek));
});

test.each([
  ['SHA-1', enhanced, { cipher: 'tdes', variant: 'data', ksn }],
  [
    'AES, the PIN key and a session ID',
    frame(hex('801200250050D2'), filler(48 + 8), digest('sha1'), ksn),
    { cipher: 'aes', variant: 'pin', ksn },
  ],
  [
    'SHA-256 and a MAC',
    frame(hex('805200250000920121'), filler(40), digest('sha256'), ksn, hex('1000'), filler(16 + 10)),
    { cipher: 'tdes', ksn },
  ],
  ['an AES DUKPT KSN', frame(hex('80120025001092'), filler(48), digest('sha1'), filler(12)), { ksn: filler(12) }],
  ['the original format', frame(hex('0012002500'), filler(37 + 40), Buffer.alloc(20), digest('sha1'), ksn), { ksn }],
])('a frame with %s', (_, text, expected) => {
  const swipe = parseMakerSwipe(text);
  expect(swipe).toMatchObject(expected);
  expect(hashesMatch(swipe, [Buffer.concat([track], swipe.fields[0].length)])).toBe(true);
  expect(hashesMatch(swipe, swipe.fields)).toBe(false);
  expect(hashesMatch(swipe, [])).toBe(false);
});

test.each([
  ['tdes', 24],
  ['aes', 32],
])('keyed entry in the original format, under %s', (cipher, length) => {
  const text = frame(hex('85000000000416'), filler(length), Buffer.alloc(20), hex('0432353132'), ksn);
  expect(parseMakerSwipe(text)).toMatchObject({ ksn, cipher, fields: [filler(length)] });
});

test('a MagTek line may state the data variant and leave out its CRC', () => {
  expect(parseMakerSwipe(magtek.replace('|0600|', '|0608|').replace('|552C|', '||')).variant).toBe('data');
});

test.each([
  ['bad_check_bytes', swiped.replace('B54354', 'B54355')],
  ['bad_check_bytes', enhanced.replace('a5a5', 'a5a4')],
  ['bad_check_bytes', magtek.replace('1F4B', '1F4C')],
  ['bad_swipe', swiped.slice(0, -10)],
  ['bad_swipe', enhanced.replace('a5a5', 'a5')],
  ['bad_swipe', frame(hex('80120025000292'), filler(20))],
  ['bad_swipe', magtek.slice(0, 200)],
  ['bad_swipe', magtek.replace('1F4B', '1F')],
  ['swipe_not_encrypted', frame(hex('83120025000200'), track)],
  ['bad_swipe', magtek.replace('9012090B283724000004', '')],
  ['swipe_not_encrypted', `;4761000000000010=2512?|0200||${track}|||||||||1000`],
  ['no_card_data', ';1234?|0200||;1234?|||||||||1000'],
])('refuses damage %# with %s', (code, text) => expect(() => parseMakerSwipe(text)).toThrow(refusal(code)));

test.each([
  '',
  track.toString(),
  '1|0011223344556677|||FFFF9876543210E00008|0011223344556677',
  '02317C41414141414141414103',
])('"%s" is neither format', (text) => expect(parseMakerSwipe(text)).toBeUndefined());

test('any text gives a swipe, nothing or a named error', () => {
  const changed = fc
    .tuple(fc.constantFrom(swiped, keyed, magtek, enhanced), fc.nat(500), fc.nat(9), fc.string({ unit: 'binary' }))
    .map(([text, at, cut, noise]) => text.slice(0, at) + noise + text.slice(at + cut));
  const framed = fc
    .tuple(fc.constantFrom('00', '80', '85', 'C0'), fc.uint8Array({ maxLength: 200, size: 'max' }))
    .map(([type, rest]) => frame(hex(type), rest));
  const property = fc.property(fc.oneof(fc.string(), changed, framed), (text) => {
    try {
      const swipe = parseMakerSwipe(text);
      return !swipe || ([10, 12].includes(swipe.ksn.length) && swipe.fields.every((field) => field.length % 8 === 0));
    } catch (error) {
      return error instanceof CardDataError;
    }
  });
  fc.assert(property, seeded(1500));
});

test('a frame is found after a preamble, or in a USB HID report', () => {
  const report = `000000002500004F00${enhanced}${'00'.repeat(99)}`;
  for (const form of [report, hex(report).toString('latin1'), `LANE 02:${enhanced}`]) {
    expect(parseMakerSwipe(form)).toEqual(parseMakerSwipe(enhanced));
  }
  expect(parseMakerSwipe(`00|@|${swiped}`)).toEqual(parseMakerSwipe(swiped));
  expect(parseMakerSwipe(report.replace('a5a5', 'a5a4'))).toBeUndefined();
});

test('a digest of part of a track never matches, so that guesses at a card cannot be checked digit by digit', () => {
  const withDigest = (offset, length) => ({
    hashes: [
      { field: 0, offset, length, algorithm: 'sha1', digest: digest('sha1', track.subarray(offset, offset + length)) },
    ],
  });
  const plaintexts = [Buffer.concat([track], 40)];
  for (let cut = 1; cut < track.length - 1; cut++) {
    expect(hashesMatch(withDigest(0, cut), plaintexts)).toBe(false);
    expect(hashesMatch(withDigest(cut, track.length - cut), plaintexts)).toBe(false);
  }
  expect(hashesMatch(withDigest(0, track.length), plaintexts)).toBe(true);
});

describe("a keypad's XML", () => {
  const message = (card) =>
    `<DvcMsg Ver="1.1"><Dvc DvcSN="12345" Entry="SWIPE"></Dvc><Card ${card} CDataKSN="${ksn.toString('hex')}" CHolder="A & B/"></Card></DvcMsg>`;

  test.each([
    [`ETrk1="${'A5'.repeat(48)}" ETrk2="${'A5'.repeat(40)}"`, [48, 40]],
    [`ETrk1="" ETrk2="${'A5'.repeat(40)}"`, [40]],
    [`ECData="${'A5'.repeat(24)}"`, [24]],
  ])('gives its fields %#', (card, lengths) => {
    const expected = { format: 'idtech', ksn, serial: '12345', fields: lengths.map(filler) };
    expect(parseMakerSwipe(message(card))).toMatchObject(expected);
  });

  test.each([message('ETrk2="A5A5"'), message(''), message('').slice(0, 70)])('is refused when damaged %#', (text) =>
    expect(() => parseMakerSwipe(text)).toThrow(refusal('bad_swipe')),
  );
});
