import fc from 'fast-check';
import iconv from 'iconv-lite';
import { seeded } from '../../test/support/property.js';
import { decodeText, IntakeError } from './index.js';

const text = 'Serial;Store\nUIC0001;Café Zürich\n';

describe('decodeText', () => {
  test.each(['utf-8', 'utf-16le', 'utf-16be', 'utf-32le', 'utf-32be'])('reads %s, marked or not', (encoding) => {
    expect(decodeText(iconv.encode(text, encoding, { addBOM: true }))).toBe(text);
    expect(decodeText(iconv.encode(text, encoding, { addBOM: false }))).toBe(text);
  });

  test.each([
    ['windows-1252', 'UIC0001\u00A0;Café – 5 €'],
    ['windows-1251', 'UIC0001;Магазин на главной улице города, второй этаж'],
    ['windows-1251', 'UIC0001;Новый Город'],
    ['gbk', 'UIC0001;北京朝阳店'],
    ['cp949', 'UIC0001;서울 강남점'],
    ['shift_jis', '"ソフト"'],
    ['shift_jis', 'UIC0001;東京駅の地下にある売店です。これはテストのデータです。'],
  ])('reads the code page %s', (encoding, line) => {
    expect(decodeText(iconv.encode(line, encoding))).toBe(line);
  });

  test.each(['a\r\nb\r\n', 'a\rb\r', 'a\r\r\nb\n', 'a\nb\n\x1A', 'a\nb\n\0\0'])('evens out %j', (saved) => {
    expect(decodeText(Buffer.from(saved))).toBe('a\nb\n');
  });

  test('keeps the count of lines in a long file', () => {
    expect(decodeText(Buffer.from('abc\r\n'.repeat(20_000)))).toBe('abc\n'.repeat(20_000));
  });

  test('a stray byte spoils only itself', () => {
    expect(decodeText(Buffer.concat([Buffer.from('Crème brûlée '), Buffer.of(0xe9)]))).toBe('Crème brûlée \uFFFD');
  });

  test('names a binary file', () => {
    expect(() => decodeText(Buffer.from('%PDF-1.7'))).toThrow('PDF');
    expect(() => decodeText(Buffer.from('one\ntwo\x01\x02'))).toThrow('line 2');
  });

  test('gives text with plain line ends or its own error for any bytes', () => {
    const property = fc.property(fc.uint8Array({ maxLength: 60 }), (bytes) => {
      let decoded;
      try {
        decoded = decodeText(bytes);
      } catch (error) {
        return error instanceof IntakeError;
      }
      return !decoded.includes('\r') && !decoded.includes('\0');
    });
    fc.assert(property, seeded());
  });
});
