/** Every form of card data and every envelope that decryption takes. Add each new one here, and it is tampered with. */
import { encodeTlv } from '#card';
import { toHex } from '#dukpt';
import { formatContactlessTrack } from '#protocol';
import { bytes } from './decryption.js';

export const pan = '4761739582046318';
const longPan = '6799998947302615184';
const tail = '30122010000056700';
export const track1 = `%B${pan}^TEST/CARD^${tail}?`;
export const track2 = `;${pan}=${tail}?`;
const ascii = (text) => toHex(Buffer.from(text, 'latin1'));
export const tlv = (...items) => encodeTlv(items.map(([tag, hex]) => ({ tag, value: bytes(hex) })));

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

function sixBit(text) {
  const codes = [...Buffer.from(text)].map((code) => code - 0x20);
  const bits = [...codes, codes.reduce((a, b) => a ^ b)].map((code) => code.toString(2).padStart(6, '0')).join('');
  return Buffer.from(bits.match(/.{1,8}/g).map((byte) => parseInt(byte.padEnd(8, '0'), 2)));
}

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
  ['raw', 'bare-variant', ['six-bit text', 'track 2']],
  ['bezel5', 'tdes', ['a contactless track 3', 'wallet data']],
  ['bezel5', 'tdes-ecb', ['track 2', 'three tracks', 'a contactless track 3']],
  ['bezel5Aes', 'aes', ['three tracks']],
  ['bezel5Aes', 'aes-ecb', ['a contactless track 3']],
  ['idTech', 'tdes', ['three tracks']],
  ['idTechXml', 'tdes', ['three tracks']],
  ['idTechEmv', 'tdes', ['chip data, each tag apart']],
  ['magTek', 'tdes', ['three tracks']],
  ['magTekEmv', 'tdes', ['chip data in a template']],
].flatMap(([envelope, cipher, names]) => names.map((content) => ({ envelope, cipher, content })));
