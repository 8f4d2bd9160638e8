import { readProxyHeader } from './proxy-header.js';

const binary = (hex) => Buffer.from(`0D0A0D0A000D0A515549540A${hex.replaceAll(' ', '')}`, 'hex');
const v6 = (last) => `20010DB8${'00'.repeat(11)}${last}`;

const good = [
  [Buffer.from('PROXY TCP4 192.0.2.7 192.0.2.1 56324 443\r\n'), '192.0.2.7'],
  [Buffer.from('PROXY TCP6 2001:DB8:0:0::7 2001:db8::1 56324 443\r\n'), '2001:db8::7'],
  [Buffer.from('PROXY UNKNOWN\r\n'), undefined],
  [binary('21 11 000C C0000207 C0000201 DC04 01BB'), '192.0.2.7'],
  [binary('21 11 0010 C0000207 C0000201 DC04 01BB 04 0001 00'), '192.0.2.7'],
  [binary(`21 21 0024 ${v6('07')} ${v6('01')} DC04 01BB`), '2001:db8::7'],
  [binary('20 00 0000'), undefined],
];

test.each(good)('header %# gives its address, and no part of it gives anything', (header, address) => {
  const { length } = header;
  expect(readProxyHeader(Buffer.concat([header, Buffer.from('GET /\r\n')]))).toEqual({ length, address });
  for (let end = 0; end < length; end++) expect(readProxyHeader(header.subarray(0, end))).toBe('incomplete');
});

test.each(good)('header %# with any one byte changed is refused, or gives a well-formed address', (header) => {
  const readings = [...header.keys()].flatMap((at) =>
    Array.from({ length: 256 }, (_, byte) => readProxyHeader(Buffer.from(header).fill(byte, at, at + 1))),
  );
  expect(readings.filter(({ address }) => address !== undefined && !/^[0-9a-f.:]+$/.test(address))).toEqual([]);
  expect(readings).toContain('invalid');
});

test.each([
  ['HTTP', Buffer.from('POST /v1/decrypt HTTP/1.1\r\n')],
  ['a name', Buffer.from('PROXY TCP4 example.com 192.0.2.1 1 2\r\n')],
  ['the wrong family', Buffer.from('PROXY TCP6 192.0.2.7 192.0.2.1 1 2\r\n')],
  ['an endless line', Buffer.from('PROXY '.padEnd(107, 'x'))],
  ['version 3', binary('31 11 0000')],
  ['a short address', binary('21 11 0004 C0000207')],
])('%s is refused', (_, bytes) => expect(readProxyHeader(bytes)).toBe('invalid'));
