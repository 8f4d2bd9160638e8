import fc from 'fast-check';
import { seeded } from '../../test/support/property.js';
import { withoutEnclosure } from './enclosure.js';
import { KeyBlockError, parseKeyBlockHeader } from './index.js';

const block = `B0080B0TX00E0000${'5A'.repeat(32)}`;

test.each([
  `"${block}"`,
  `'${block}',`,
  `“${block}”`,
  `"KeyMaterial": "${block}",`,
  JSON.stringify({ a: [{ block }] }, null, 2),
])('a block is found in %s', (text) => expect(parseKeyBlockHeader(text)).toEqual(parseKeyBlockHeader(block)));

test.each([
  ['no TR-31 key block', { KeyCheckValue: 'CAD072' }],
  ['more than one key block', [block, block.replace('5A', '5B')]],
])('JSON with %s is refused', (cause, json) => {
  expect(() => parseKeyBlockHeader(JSON.stringify(json))).toThrow(cause);
});

test('whatever else the JSON holds, it gives the block or a named error', () => {
  const property = fc.property(fc.jsonValue({ maxDepth: 2 }), fc.string(), (other, name) => {
    try {
      return withoutEnclosure(JSON.stringify([other, { [name]: block }])) === block;
    } catch (error) {
      return error instanceof KeyBlockError && error.message.includes('more than one');
    }
  });
  fc.assert(property, seeded());
});
