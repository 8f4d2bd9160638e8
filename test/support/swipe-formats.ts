/** Every form of card data and every envelope that decryption takes. Add each new one here, and it is tampered with. */
import { encodeTlv } from '#card';
import { toHex } from '#dukpt';
import { formatContactlessTrack } from '#protocol';
import { bytes } from './decryption.js';
import { idTechAesFrame, magTekReport, sixBit, tlv, vivoPayFrame } from './reader-output.js';

export { tlv };

export const pan = '4761739582046318';
const longPan = '6799998947302615184';
const tail = '30122010000056700';
export const track1 = `%B${pan}^TEST/CARD^${tail}?`;
export const track2 = `;${pan}=${tail}?`;
const ascii = (text) => toHex(Buffer.from(text, 'latin1'));

export const tags = {
  track2: ['57', `${pan}D${tail}`],
  pan: ['5A', pan],
  expiry: ['5F24', '301231'],
  amount: ['9F02', '000000001250'],
  issuerData: ['9F10', '06011103A4B8C2D7E1F5093C6A7B8D9EAFB0C1D2E3F405162738495A6B7C8D9E'],
  cryptogram: ['9F26', 'AABBCCDDEEFF1122'],
  counter: ['9F36', '00A3'],
  unknown: ['DF01', 'E7'.repeat(20)],
};
const chip = (...names) => tlv(...names.map((name) => tags[name]));

const contactless = formatContactlessTrack({
  scheme: 'visa',
  result: '00',
  tags: Object.fromEntries(Object.values(tags).slice(0, -1)),
});

const paddedInFront = (data) => Buffer.concat([Buffer.alloc(-data.length & 7), Buffer.from(data)]);

/** The plaintext of each field. */
export const contents = {
  'track 2': [track2],
  'three tracks': [track1, track2, '+0123456789012345678?'],
  'two tracks as one': [track1 + track2],
  'a long number without sentinels': [`${longPan}=${tail}`],
  nibbles: [bytes(`${pan}D${tail}`)],
  'a contactless track 3': [track1, track2, contactless],
  'wallet data': [track1, `${track2}#0018030100=0102030405060708=1122334455667701=9988776655443322?`],
  'chip data, the card first': [chip('track2', 'pan', 'expiry', 'amount', 'issuerData', 'cryptogram', 'counter')],
  'chip data, the card last': [chip('issuerData', 'pan', 'track2', 'expiry', 'amount')],
  'chip data without a track': [chip('pan', 'counter', 'unknown', 'expiry', 'amount', 'cryptogram')],
  'chip data in a template': [tlv(['70', toHex(chip('track2', 'unknown', 'amount', 'issuerData'))])],
  'chip data, each tag apart': [chip('track2'), chip('pan')],
  "tracks in a maker's tags": [tlv(tags.unknown, ['DFDF06', ascii(track2)], ['DFDF05', ascii(track1)])],
  'six-bit text': [sixBit(track1)],
  'six-bit text without an LRC': [Buffer.concat([sixBit(track1, false)], 64)],
  'six-bit text, then nibbles': [Buffer.concat([sixBit(track1, false)], 64), bytes(`${pan}D${tail}FFFFFFFFFFFFFF`)],
  'track 1, padded in front': [paddedInFront(`${track1}4`)],
  'track 2, padded in front': [paddedInFront(track2)],
  'nibbles, padded in front': [paddedInFront(bytes(`${pan}D${tail}`))],
  'tracks in tags, each apart': [
    tlv(['DFEF17', ascii(track1.slice(1, -1))]),
    tlv(['DFEF18', ascii(track2.slice(1, -1))]),
  ],
};

const hexes = (fields) => [0, 1, 2].map((at) => toHex(fields[at] ?? Buffer.alloc(0)));
const item = (tag, value) => toHex(encodeTlv([{ tag, value }]));

function idTechFrame(ksn, fields) {
  const lengths = [0, 1, 2].map((at) => fields[at]?.length ?? 0);
  const data = Buffer.concat([
    Buffer.of(0x80, 0x3f, ...lengths, 0, 0x80 + 2 ** fields.length - 1),
    ...fields,
    bytes(ksn),
  ]);
  const checks = [data.reduce((a, b) => a ^ b), data.reduce((a, b) => a + b, 0)];
  return toHex(Buffer.from([2, data.length, data.length >> 8, ...data, ...checks, 3]));
}

/** A request's body, from a KSN in hex and the encrypted fields. */
export const envelopes = {
  raw: (ksn, fields) => ({ ksn, ciphertext: toHex(Buffer.concat(fields)) }),
  bezel5: (ksn, fields) => ({ payload: `1|${hexes(fields).join('|')}|${ksn}|` }),
  bezel5Aes: (ksn, fields) => ({ payload: `2|${hexes(fields).join('|')}|${ksn}|` }),
  idTech: (ksn, fields) => ({ payload: idTechFrame(ksn, fields) }),
  idTechXml: (ksn, fields) => {
    const tracks = hexes(fields).map((hex, at) => `ETrk${at + 1}="${hex}"`);
    return { payload: `<DvcMsg Ver="1.1"><Card ${tracks.join(' ')} CDataKSN="${ksn}"></Card></DvcMsg>` };
  },
  idTechEmv: (ksn, fields) => {
    const marked = fields.map((field, at) => `${['57', '5A'][at]}C1${toHex(Buffer.of(field.length, ...field))}`);
    return { payload: `C0FFEE120A${ksn}${marked.join('')}` };
  },
  magTek: (ksn, fields) => ({ payload: `;4761730000006318=3012?|0600|${hexes(fields).join('|')}|||||${ksn}|||0000` }),
  idTechAesDukpt: (ksn, fields) => ({ payload: idTechAesFrame(ksn, fields) }),
  idTechTypedWithoutZero: (ksn, fields) => ({
    payload: idTechAesFrame(ksn, fields, { typed: true, options: 0 }).slice(1),
  }),
  vivoPayV3: (ksn, fields) => {
    const marked = fields.map((field, at) => `DFEF1${7 + at}C1${toHex(Buffer.of(field.length, ...field))}`);
    return { payload: vivoPayFrame(`D1${marked.join('')}DFEE120A${ksn}`) };
  },
  magTekReport: (ksn, fields) => ({ payload: toHex(magTekReport(ksn, fields)) }),
  magTekF8: (ksn, [field]) => ({ payload: item('F8', bytes(item('DFDF59', field) + item('DFDF56', bytes(ksn)))) }),
  mpos: (ksn, [field]) => ({ payload: `C408476173FFFFFF6318${item('C0', bytes(ksn))}${item('C2', field)}` }),
  magTekEmv: (ksn, [field]) => ({
    payload: item('F9', bytes(`DFDF5400${item('DFDF59', field)}${item('DFDF56', bytes(ksn))}`)),
  }),
};

const chipData = Object.keys(contents).filter((name) => contents[name].length === 1 && /chip|maker/.test(name));

/** Envelope, cipher (see the test), and contents. */
export const formats = [
  [
    'raw',
    'tdes',
    [...chipData, 'track 2', 'three tracks', 'two tracks as one', 'a long number without sentinels', 'nibbles'],
  ],
  ['raw', 'aes-dukpt', [...chipData, 'track 2', 'nibbles']],
  ['raw', 'aes-dukpt', ['three tracks', 'six-bit text without an LRC', 'track 2, padded in front']],
  ['raw', 'tdes', ['six-bit text', 'six-bit text without an LRC', 'six-bit text, then nibbles']],
  ['raw', 'tdes', ['track 1, padded in front', 'track 2, padded in front', 'nibbles, padded in front']],
  ['raw', 'bare-variant', ['six-bit text', 'six-bit text without an LRC', 'track 2', 'three tracks']],
  ['bezel5', 'tdes', ['a contactless track 3', 'wallet data']],
  ['bezel5', 'tdes-ecb', ['track 2', 'three tracks', 'a contactless track 3']],
  ['bezel5Aes', 'aes', ['three tracks']],
  ['bezel5Aes', 'aes-ecb', ['a contactless track 3']],
  ['idTech', 'tdes', ['three tracks']],
  ['idTechXml', 'tdes', ['three tracks']],
  ['idTechEmv', 'tdes', ['chip data, each tag apart']],
  ['magTek', 'tdes', ['three tracks']],
  ['magTekEmv', 'tdes', ['chip data in a template']],
  ['idTechAesDukpt', 'aes-dukpt', ['three tracks']],
  ['idTechTypedWithoutZero', 'tdes', ['three tracks']],
  ['vivoPayV3', 'aes', ['tracks in tags, each apart']],
  ['magTekReport', 'tdes', ['three tracks']],
  ['magTekF8', 'tdes', ['chip data in a template']],
  ['mpos', 'tdes', ['chip data, the card first', 'chip data in a template']],
  ['mpos', 'bare-variant', ['chip data, the card last']],
].flatMap(([envelope, cipher, names]) => names.map((content) => ({ envelope, cipher, content })));
