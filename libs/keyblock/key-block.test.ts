import { cmac as referenceCmac } from '@noble/ciphers/aes.js';
import fc from 'fast-check';
import { toHex } from '#dukpt';
import { seeded } from '../../test/support/property.js';
import { protect } from './binding.js';
import { cmac } from './ciphers.js';
import { KeyBlockError, parseKeyBlockHeader, unwrapKeyBlock, wrapKeyBlock } from './index.js';

const hex = (text) => Buffer.from(text, 'hex');
const bytes = (length) => fc.uint8Array({ minLength: length, maxLength: length }).map((array) => Buffer.from(array));
const refusal = (code, message = '') => expect.objectContaining({ code, message: expect.stringContaining(message) });

// Made by a Thales payShield 10K, without length-hiding padding, and published with the tests of openemv/tr31.
const kbpk = hex('EFE0853B256B583D868F251CE99EA1D9');
const key = '5DB50B454F8389ADCE573BE50861F2BF';
const block = 'B0080K0TN00N00001C414014375212C24995E405B5EE052CB92B67F455EA2680F6751088F9F1C228';
const payShield = [
  ['A0072K0TN00N0000F40D5672C6D0EC86F860BA88D44D00F0CA9A8CE8CD2F640287A9A9EB', kbpk, key],
  [block, kbpk, key],
  ['C0072K0TN00N0000C9B875FF7A5316BF221C09ED52080DE0B45632A4EA9CE87699CB565E', kbpk, key],
  [
    'D0112B0TN00N000037DB9B046B7B0048785690759580ABC3B9842AB4BB7717B49E92528E575785D8123559376A2553B27BE94F054F4E971C',
    Buffer.alloc(32, 0x41),
    '1FA1F7CEC798D91545DA8AE0C7796BD9',
  ],
];
const header = { version: 'B', keyUsage: 'B0', algorithm: 'T', modeOfUse: 'X', exportability: 'E' };
const wrap = (changes, request = {}) =>
  wrapKeyBlock({ header: { ...header, ...changes }, key: hex(key), kbpk, ...request });

/** An authentic block with any header and payload. */
function forge(headerText, clear) {
  const { payload, mac } = protect('B', kbpk, Buffer.from(headerText), clear);
  return headerText + toHex(payload) + toHex(mac);
}

test.each(payShield)('opens the payShield block %s', (text, protectionKey, expected) => {
  expect(toHex(unwrapKeyBlock(text, protectionKey).key)).toBe(expected);
});

test.each([
  ['a scheme tag', `R${block}`],
  ['lower-case hex', block.slice(0, 16) + block.slice(16).toLowerCase()],
  ['all in lower case', block.toLowerCase()],
  ['wrapped lines and a byte order mark', `\uFEFF${block.replace(/.{32}/g, '$&\r\n  ')}\r\n`],
  ['groups of four', block.replace(/.{4}/g, '$& ')],
])('accepts %s', (_, text) => expect(toHex(unwrapKeyBlock(text, kbpk).key)).toBe(key));

test.each([
  ['unsupported_version', 'A, B, C, D or E', () => parseKeyBlockHeader('')],
  ['unsupported_version', 'Thales', () => parseKeyBlockHeader(`S1${block.slice(1)}`)],
  ['bad_length', 'has 78 characters', () => parseKeyBlockHeader(block.slice(0, -2))],
  ['bad_length', 'at most 9999', () => parseKeyBlockHeader('B'.repeat(1e6))],
  ['bad_header', 'key usage', () => parseKeyBlockHeader(block.replace('K0', 'K\x1b'))],
  ['bad_optional_block', 'does not fit', () => parseKeyBlockHeader(block.replace('N00001C41', 'N01001CFF'))],
  ['bad_payload', 'position 80', () => parseKeyBlockHeader(`${block.slice(0, -1)}Z`)],
  ['bad_kbpk', 'version D', () => unwrapKeyBlock(block, Buffer.alloc(32, 1))],
  ['bad_mac', 'protection key', () => unwrapKeyBlock(block, hex(key))],
  ['bad_key', 'impossible', () => unwrapKeyBlock(forge('B0080B0TX00E0000', Buffer.alloc(24, 8)), kbpk)],
  ['bad_key', '5 bytes', () => wrap({}, { key: Buffer.alloc(5) })],
  ['bad_padding', 'multiple of 8', () => wrap({}, { padding: Buffer.alloc(1) })],
  ['bad_length', 'limit', () => wrap({ optionalBlocks: [{ id: 'CT', data: 'A'.repeat(9999) }] })],
  ['bad_optional_block', 'repeats', () => wrap({ optionalBlocks: Array(2).fill({ id: 'KS', data: '00' }) })],
])('refuses with %s, naming "%s"', (code, message, action) => expect(action).toThrow(refusal(code, message)));

test('export hides the length of the key, with fresh padding', () => {
  for (const length of [8, 16, 24]) expect(wrap({}, { key: Buffer.alloc(length, 1) })).toMatch(/^B0096.{91}$/);
  expect(wrap({})).not.toBe(wrap({}));
});

test.each(['0004010A', '0002010A'])('reads the long length %s', (length) => {
  const data = 'P'.repeat(256);
  const text = forge(`B0352B0TX00E0200KS${length}${data}PB0600`, hex(`0080${key}000000000000`));
  expect(unwrapKeyBlock(text, kbpk).header.optionalBlocks[0]).toEqual({ id: 'KS', data });
});

test('every version gives back its key and optional blocks, even from wrapped lines', () => {
  const labels = fc.string({ maxLength: 400, size: 'max' });
  const property = fc.property(
    fc.constantFrom(...'ABCDE'),
    bytes(24),
    bytes(16),
    labels,
    (version, kbpk, key, data) => {
      const text = wrap({ version, optionalBlocks: [{ id: 'LB', data }] }, { key, kbpk });
      const opened = unwrapKeyBlock(text.replace(/.{64}/g, '$&\n'), kbpk);
      expect([toHex(opened.key), opened.header.optionalBlocks[0].data]).toEqual([toHex(key), data]);
    },
  );
  fc.assert(property, seeded());
});

test('no change to a block goes unnoticed', () => {
  const characters = fc.constantFrom(...'0123456789ABCDEFNRZ-');
  const property = fc.property(fc.constantFrom(...payShield), fc.nat(71), characters, ([text, kbpk], at, character) => {
    fc.pre(text[at] !== character);
    expect(() => unwrapKeyBlock(text.slice(0, at) + character + text.slice(at + 1), kbpk)).toThrow(KeyBlockError);
  });
  fc.assert(property, seeded(500));
});

test('any text gives a named error', () => {
  const plausible = fc
    .tuple(fc.constantFrom(...'ABCDE'), fc.nat(3), fc.stringMatching(/^[0-4AK]{0,90}$/, { size: 'max' }))
    .map(([version, count, rest]) => `${version}${String(16 + rest.length).padStart(4, '0')}B0TX00E0${count}00${rest}`);
  const property = fc.property(fc.oneof(fc.string({ unit: 'binary' }), plausible), (text) => {
    expect(() => unwrapKeyBlock(text, kbpk)).toThrow(KeyBlockError);
  });
  fc.assert(property, seeded(500));
});

test('CMAC agrees with another implementation', () => {
  const property = fc.property(bytes(32), fc.nat(50).chain(bytes), (key, message) => {
    expect(toHex(cmac({ cipher: 'aes', key }, message))).toBe(toHex(referenceCmac(message, key)));
  });
  fc.assert(property, seeded());
});
