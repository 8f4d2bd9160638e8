import { stringify } from 'csv-stringify/sync';
import fc from 'fast-check';
import { seeded } from '../../test/support/property.js';
import { declaredSeparator, readTable } from './index.js';

const refuse = (fault) => Object.assign(new Error(fault.kind), fault);
const read = (text, options = {}) => [...readTable(text, { separator: ',', refuse, ...options })].flat();

test('reads what was written, with its line numbers, wherever a chunk ends', () => {
  const cell = fc.string({ unit: fc.constantFrom('a', 'é', '"', '\n', 'x,'), minLength: 1 });
  const table = fc.array(fc.array(cell, { minLength: 1, maxLength: 4 }), { minLength: 1 });
  const property = fc.property(table, fc.nat(60), (records, beforeChunkEnd) => {
    const all = [['x'.repeat(64 * 1024 - beforeChunkEnd)], ...records];
    let line = 0;
    const expected = all.map((cells) => ({
      firstLine: line + 1,
      lastLine: (line += cells.join().split('\n').length),
      cells,
    }));
    expect(read(stringify(all, { quoted: true }))).toEqual(expected);
  });
  fc.assert(property, seeded(50));
});

test.each([
  [{ kind: 'unclosed_quote', line: 4, lastGoodLine: 1 }, 'a\n\n"b\nc'],
  [{ kind: 'row_too_long', line: 2, lastGoodLine: 1 }, `a\n${'b'.repeat(200)}`],
])('reports %j', (fault, text) => {
  expect(() => read(text, { maxRowLength: 100 })).toThrow(expect.objectContaining(fault));
});

test('a line that declares the separator is left empty', () => {
  expect(declaredSeparator('\n"sep=|",,\na|b')).toEqual({ separator: '|', body: '\n\na|b' });
  expect(declaredSeparator('a|b')).toEqual({ body: 'a|b' });
});
