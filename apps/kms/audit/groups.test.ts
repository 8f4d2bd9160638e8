import fc from 'fast-check';
import { seeded } from '../../../test/support/property.js';
import { canonical } from '../canonical-json.js';
import { chained, largestGroup, packGroup, unpackGroup } from './groups.js';

const text = fc.oneof(fc.constantFrom('shop', '', '"\\', '😀\u2028'), fc.string({ unit: 'binary', maxLength: 20 }));
const label = fc.option(text);
const drafts = fc.array(
  fc.record({
    kind: fc.constantFrom('card.decrypted', 'card.refused', 'card.reencrypted'),
    outcome: fc.constantFrom('ok', 'refused'),
    actor: text,
    ...Object.fromEntries(
      ['station', 'device', 'key', 'kcv', 'merchant', 'batch', 'requestId'].map((name) => [name, label]),
    ),
    detail: fc.record({ reference: text, to: text, replay: fc.boolean() }, { requiredKeys: [] }).map(canonical),
  }),
  { minLength: 1, maxLength: largestGroup },
);

function stored(group) {
  const [time, prev] = ['2026-01-05T09:30:00.000Z', 'A'.repeat(64)];
  const events = [];
  for (const draft of group) events.push(chained(draft, events.length + 8, time, events.at(-1)?.hash ?? prev));
  const { seq, hash, signs, signature } = Object.assign(events.at(-1), { signs: 70, signature: 'B'.repeat(128) });
  return { events, row: { ...packGroup(group), seq, time, prev, hash, signs, signature } };
}

test('a group gives back its events', () => {
  const property = fc.property(drafts, (group) => {
    const { events, row } = stored(group);
    expect(unpackGroup(row, true)).toEqual(events);
  });
  fc.assert(property, seeded(60));
});

test('a group with a changed byte gives the same events or none', () => {
  const property = fc.property(drafts, fc.nat(), fc.integer({ min: 1, max: 255 }), (group, at, mask) => {
    const { events, row } = stored(group);
    row.content[at % row.content.length] ^= mask;
    const read = unpackGroup(row, true);
    expect(read).toEqual(read[0].hash ? events : [expect.objectContaining({ kind: 'damaged', seq: 8, hash: '' })]);
  });
  fc.assert(property, seeded(100));
});

test('a group that has been stored stays readable', () => {
  const row = {
    size: 1,
    counts: '[["shop",1,0,0]]',
    labels: '{-224496489,1132138025,2124091658,967943028,-1762921289}',
    content:
      '8dcf310e83301044d1bbb866a5353618b74928380007f03016e912094b11b7272e28a3d08f34fffd8a5a53c99fb49f4df37457556b1a53f25604ace13a3cc2cd9bc66ccfd7fb5c465866788a43a078244a04292d94018e0bfa2abf848c43e83bef5aaba3d6fbbfe82afca20e',
    seq: 1,
    time: '2026-01-05T09:30:00.000Z',
    prev: '0000000000000000000000000000000000000000000000000000000000000000',
    hash: 'D3C950768FB08223762C5F656F3A8438922DD9A88F978084A4B17E6C0ECB1EE2',
    signs: null,
    signature: null,
  };
  const [event] = unpackGroup({ ...row, content: Buffer.from(row.content, 'hex') }, true);
  expect(event).toMatchObject({ kind: 'card.decrypted', device: 'UIC0001', hash: row.hash });
});
