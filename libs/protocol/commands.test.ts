import fc from 'fast-check';
import { seeded } from '../../test/support/property.js';
import * as protocol from './index.js';

const { commands, ProtocolError } = protocol;
const text = (value) => Buffer.from(value, 'latin1');

test.each(Object.keys(protocol).filter((name) => /^read[A-Z]/.test(name)))(
  '%s gives a result or a named error',
  (name) => {
    const replies = fc.oneof(fc.uint8Array({ maxLength: 20 }), fc.uint8Array({ maxLength: 300, size: 'max' }));
    fc.assert(
      fc.property(replies, (reply) => {
        try {
          protocol[name](Buffer.from(reply));
        } catch (error) {
          expect(error).toBeInstanceOf(ProtocolError);
        }
      }),
      seeded(),
    );
  },
);

test.each([
  ['', undefined],
  ['00000000', undefined],
  ['\xff\xff\xff', undefined],
  [' 0042\0\0', '0042'],
])('reads the serial number %j', (reply, serial) => expect(protocol.readSerialNumber(text(reply))).toBe(serial));

test.each(['!', 'A\x1b[2JB'])('does not take %j for a serial number', (reply) => {
  expect(() => protocol.readSerialNumber(text(reply))).toThrow(ProtocolError);
});

test('restores the leading Fs of a KSN, and names the faults of a key test', () => {
  const { ksn } = protocol.readKeyTest(text('7109876543210E000011B9C1845EB993A7A'));
  expect(ksn.toString('hex')).toBe('ffff9876543210e00001');
  expect(['71A', 'F', '710', '*'].map((reply) => protocol.readKeyTest(text(reply)).fault)).toEqual([
    'no_key',
    'exhausted',
    'no_account',
    'refused',
  ]);
});

test('tells faults from notices in the self-test', () => {
  expect(protocol.readSelfTest(Buffer.from('80000801', 'hex'))).toEqual({
    faults: ['EEPROM fault'],
    notices: ['new DUKPT key created', 'undocumented bits 80000000'],
  });
});

test('any changed byte spoils a challenge and a signed block', () => {
  const random = Buffer.alloc(16, 7);
  for (const [block, read] of [
    [protocol.challengeBlock(random, Buffer.alloc(217, 9)), protocol.readChallenge],
    [protocol.outputBlock(random, 'rsa', 256), protocol.readSignedBlock],
  ]) {
    expect(read(block)).toBeDefined();
    for (let at = 0; at < block.length; at++) expect(read(block.map((byte, i) => byte ^ +(i === at)))).toBeUndefined();
  }
});

test.each([
  [() => commands.setDate({ year: 1999, month: 1, day: 1 }), 'The year'],
  [() => commands.setDate({ year: 2027, month: 2, day: 29 }), 'from 1 to 28'],
  [() => commands.beep({ count: 0 }), 'beeps'],
  [() => commands.setting('preamble', 'sixsix'), 'at most five'],
  [() => commands.setting('cvmLimit', '00000000100A'), 'twelve digits'],
  [() => commands.setApplication(Buffer.alloc(1025)), '1 to 1024 bytes'],
  [() => protocol.dukptKeyBlock(Buffer.alloc(16), 1, Buffer.alloc(8), 256), '16 bytes, not 8'],
  [() => protocol.walletKeysBlock([]), 'from 1 to 8'],
])('refuses to build what would harm or confuse a reader (%#)', (build, message) => expect(build).toThrow(message));

describe('a list of CA key entries', () => {
  const keys = [
    { rid: 'A000000003', index: '92' },
    { rid: 'A000000004', index: 'F1' },
  ];
  const bytes = (hex) => Buffer.from(hex.replaceAll(' ', ''), 'hex');
  test.each([
    ['text', text('A00000000392\x1cA000000004F1'), true],
    ['numbered text in lower case', text('01:92a000000003,02:f1a000000004,03:000000000000'), true],
    ['bytes with empty entries', bytes('01 A000000003 92 02 A000000004 F1 03 FFFFFFFFFF FF'), true],
    ['text with another key', text('A00000000392A000000004F1B01234567801'), false],
    ['bytes with another key', bytes('A000000003 92 A000000004 F1 F000000001 01'), false],
    ['a key twice', bytes('A000000003 92 A000000004 F1 A000000003 92'), false],
    ['a key short', text('A00000000392'), false],
    ['a code', text('*'), false],
    ['silence', undefined, false],
  ])('as %s', (_, reply, only) => expect(protocol.listsOnly(reply, keys)).toBe(only));

  test('is recognised in any order and spelling, but not with a key missing, changed, repeated or added', () => {
    const hex = (length) =>
      fc
        .uint8Array({ minLength: length, maxLength: length })
        .map((some) => Buffer.from(some).toString('hex').toUpperCase());
    const key = fc.record({
      rid: fc.tuple(fc.constantFrom('A00000', 'B01234', 'D27600'), hex(2)).map((parts) => parts.join('')),
      index: hex(1),
    });
    const distinct = fc.uniqueArray(key, { minLength: 2, maxLength: 12, selector: ({ rid, index }) => rid + index });
    const spelling = fc.constantFrom(
      (list) => text(list.map(({ rid, index }) => rid + index).join('\x1c')),
      (list) => text(list.map(({ rid, index }, at) => `${at + 1}:${index}${rid}`.toLowerCase()).join()),
      (list) => Buffer.concat(list.map(({ rid, index }, at) => Buffer.of(at + 1, ...bytes(rid + index)))),
    );
    const property = ([stranger, ...loaded], spell, turn) => {
      const at = turn % loaded.length;
      const listed = [...loaded.slice(at), ...loaded.slice(0, at)];
      const lists = [
        listed,
        listed.slice(1),
        [stranger, ...listed.slice(1)],
        [...listed, listed[0]],
        [...listed, stranger],
      ];
      expect(lists.map((list) => protocol.listsOnly(spell(list), loaded))).toEqual([true, false, false, false, false]);
    };
    fc.assert(fc.property(distinct, spelling, fc.nat(), property), seeded());
  });
});
