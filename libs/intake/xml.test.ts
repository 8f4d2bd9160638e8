import { readXml } from './index.js';

const read = (text) => readXml(text, (fault) => Object.assign(new Error(fault.kind), fault));

test.each([
  ['<a> 007 </a>', { a: '007' }],
  ['<n:a xmlns:n="u" xmlns="v" n:b=" 1 ">2<c/></n:a>', { a: { b: '1', '#text': '2', c: '' } }],
  ['<a b="x & y"><!-- -- old -- -->&lt;<![CDATA[&<!-- -->]]></a>', { a: { b: 'x & y', '#text': '<&<!-- -->' } }],
  ['<a b="1"/><a b="2"/>', { a: [{ b: '1' }, { b: '2' }] }],
  ['<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', { a: '&b;' }],
  ['<?xml version="1.0"?><9F06>A0</9F06><97>1</97><97/>', { '9F06': 'A0', 97: ['1', ''] }],
  ['<__proto__><b>1</b></__proto__>', { ['__proto__']: { b: '1' } }],
])('reads %s', (text, tree) => {
  expect(read(text)).toEqual(tree);
});

test.each([
  ['malformed', 3, '<a><!--\n-->\n</b>'],
  ['malformed', 2, '<a>\n<b c="1" c="2"/></a>'],
  ['malformed', 2, '<a/>\n<a>'],
  ['malformed', 1, '<?xml version="1.0"?>'],
  ['malformed', 1, '<a/>stray'],
  ['too_deep', 1, '<a>'.repeat(65) + '</a>'.repeat(65)],
])('is %s in line %i: %j', (kind, line, text) => {
  expect(() => read(text)).toThrow(expect.objectContaining({ kind, line }));
});
