import fc from 'fast-check';
import { seeded } from '../../test/support/property.js';
import * as pad from './index.js';

const text = (value) => Buffer.from(value, 'latin1');

test('a stream of frames reads the same wherever it is split, even when an LRC looks like a control byte', () => {
  const frames = fc.array(fc.tuple(fc.constantFrom('stx', 'si'), fc.string({ maxLength: 20 })), { maxLength: 5 });
  const property = fc.property(frames, fc.integer({ min: 1, max: 9 }), (sent, size) => {
    const stream = Buffer.concat(sent.map(([framing, message]) => pad.frame(framing, text(message))));
    const read = [];
    let inbox = Buffer.alloc(0);
    for (let at = 0; at < stream.length; at += size) {
      inbox = Buffer.concat([inbox, stream.subarray(at, at + size)]);
      for (let next; (next = pad.readPacket(inbox)); inbox = inbox.subarray(next.length)) {
        read.push([next.packet.framing, next.packet.message.toString('latin1')]);
      }
    }
    expect(read).toEqual(sent);
  });
  fc.assert(property, seeded());
});

test('finds the frame after a damaged one and one that was cut short', () => {
  let bytes = Buffer.concat([text('\x02910\x03\x00\x0f06'), pad.frame('si', text('160'))]);
  const kinds = [];
  for (let next; (next = pad.readPacket(bytes)); bytes = bytes.subarray(next.length)) kinds.push(next.packet.kind);
  expect(kinds).toEqual(['damaged', 'noise', 'frame']);
});

test('any reply is read or refused with a PadError', () => {
  const readers = Object.entries(pad).filter(([name]) => /^read(?!Packet)/.test(name));
  const ids = fc.constantFrom('02', '02?', '04', '06', '16', '71', '710', '91', '911');
  const property = fc.property(ids, fc.string({ unit: 'binary-ascii' }), (id, rest) => {
    for (const [, read] of readers) {
      try {
        read(text(id + rest));
      } catch (error) {
        expect(error).toBeInstanceOf(pad.PadError);
      }
    }
  });
  fc.assert(property, seeded());
});

test('reads `710` alone as an error, and zeros as no serial number', () => {
  expect(pad.readProof(text('710'))).toMatchObject({ ok: false, code: '0' });
  expect(pad.readSerialNumber(text('06000000000000'))).toBeUndefined();
  expect(pad.readSelfTest(text('1615'))).toEqual(['RAM', 'master key checksum']);
});

test('refuses a key block of a length that the pad does not take', () => {
  expect(() => pad.commands.loadInitialKey(0, 'B'.repeat(120))).toThrow('88 or 104');
});
