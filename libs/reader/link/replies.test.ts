import fc from 'fast-check';
import { encodeFrame } from '#protocol';
import { seeded } from '../../../test/support/property.js';
import { findReply } from './replies.js';

const bytes = (text) => Buffer.from(text, 'latin1');
const framed = (text) => encodeFrame('protocol2', bytes(text)).toString('latin1');
const find = (text, framing, reply) => findReply(bytes(text), { framing, reply })?.message?.toString('latin1');

const card = '%B4111111111111111^TEST/CARD^3012101?;4111111111111111=3012101?';
const encrypted = `1|${'AB'.repeat(16)}|${'CD'.repeat(8)}||FFFF9876543210E00008|${'EF'.repeat(8)}`;
const record = '\x9f\x06\x05\xa0\0\0\0\x03\x9c\x01\0\x9f\x4e\x04AAA:';
const noises = ['', ':', 'AAA', ':SSS', '\x01', card, `${encrypted}\r\n`, framed(card), framed(encrypted), framed(':')];

describe.each([
  ['protocol2', 'code', '*'],
  ['protocol2', 'data', '\x01\0\0\x01\x01'],
  ['blp', 'code', '*'],
  ['blp', 'counted', '\x02^:'],
  ['blp', 'counted', '\x01\0'],
  ['blp', 'counted', '\0'],
  ['blp', 'data', record],
  ['blp', 'data', '*'],
])('a %s %s reply %j', (framing, kind, reply) => {
  test('is found among any loose bytes, framed or bare', () => {
    for (const form of framing === 'blp' ? [framed(reply), reply] : [framed(reply)]) {
      // A stray 01 before a bare 00 is, byte for byte, a counted value.
      for (const noise of noises.filter((text) => text + form !== '\x01\0')) {
        expect([noise, find(noise + form, framing, kind)]).toEqual([noise, reply]);
        if (noise !== '\x01') expect([noise, find(form + noise, framing, kind)]).toEqual([noise, reply]);
      }
    }
  });
});

test('no part of a swipe is taken for a code', () => {
  for (let end = 0; end <= card.length; end++) expect(find(card.slice(0, end), 'blp', 'code')).toBeUndefined();
});

test.each([
  ['two codes', '^*', 'code'],
  ['a damaged frame', '\x01\0\0\x01*^', 'code'],
  ['half a record', record.slice(0, -2), 'data'],
  ['half a counted value', '\x08ABC', 'counted'],
  ['half a swipe', card.slice(0, 25), 'data'],
])('takes nothing from %s', (_, text, kind) => expect(find(text, 'blp', kind)).toBeUndefined());

test('finds only bytes that arrived, whatever they are', () => {
  const kinds = fc.constantFrom('code', 'data', 'counted');
  fc.assert(
    fc.property(
      fc.uint8Array({ size: 'medium' }),
      fc.constantFrom('blp', 'protocol2'),
      kinds,
      (given, framing, reply) => {
        const message = findReply(Buffer.from(given), { framing, reply })?.message ?? [];
        expect([...message].filter((byte) => !given.includes(byte))).toEqual([]);
      },
    ),
    seeded(),
  );
});
