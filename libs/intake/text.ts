import { isUtf8 } from 'node:buffer';
import chardet from 'chardet';
import iconv from 'iconv-lite';
import { IntakeError } from './error.js';

const SAMPLE_BYTES = 16 * 1024;

/** UTF-32LE comes before UTF-16LE, whose mark begins its own. */
const byteOrderMarks = [
  ['fffe0000', 'utf-32le'],
  ['0000feff', 'utf-32be'],
  ['fffe', 'utf-16le'],
  ['feff', 'utf-16be'],
] as const;

const binaryFormats = [
  ['504b0304', 'a zip archive or an Office document'],
  ['d0cf11e0', 'an old or password-protected Office document'],
  ['255044462d', 'a PDF document'],
  ['7b5c727466', 'a rich text document'],
  ['1f8b', 'a gzip archive'],
] as const;

/**
 * The text of a file in any common encoding, with `\n` line ends and no byte-order mark. A code page can only be
 * guessed; ASCII characters come out the same whatever the guess.
 *
 * @example
 * decodeText(Buffer.from('\uFEFFSerial\r\nUIC0001', 'utf16le')); // => 'Serial\nUIC0001'
 */
export function decodeText(bytes: Uint8Array): string {
  return decodeTextFile(bytes).text;
}

/** As `decodeText`, and names the code page if one was guessed. */
export function decodeTextFile(bytes: Uint8Array): { text: string; codePage?: string } {
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  const start = buffer.toString('hex', 0, 8);
  const format = binaryFormats.find(([signature]) => start.startsWith(signature));
  if (format) throw new IntakeError('not_text', `The file is ${format[1]}. Save it as plain text or CSV.`);

  const encoding = byteOrderMarks.find(([mark]) => start.startsWith(mark))?.[1] ?? wideEncoding(buffer);
  const { text: decoded, codePage } = encoding ? { text: iconv.decode(buffer, encoding) } : decodeNarrow(buffer);
  // Half of a surrogate pair becomes U+FFFD, as a stray byte does in UTF-8.
  const text = tidy(withoutEndMarks(decoded)).toWellFormed();

  const control = text.search(/[^\t\n\v\f\x20-\uFFFF]/);
  if (control >= 0) {
    const { line } = positionIn(text, control);
    throw new IntakeError('not_text', `The file is not text: line ${line} holds binary data. Save it as UTF-8 text.`);
  }
  return { text, codePage };
}

/** Both count from 1. */
export function positionIn(text: string, offset: number): { line: number; column: number } {
  let line = 1;
  let start = 0;
  for (let end = text.indexOf('\n'); end >= 0 && end < offset; end = text.indexOf('\n', start)) {
    line++;
    start = end + 1;
  }
  return { line, column: offset - start + 1 };
}

/** Unmarked UTF-16 and UTF-32 show in where their zero bytes fall. */
function wideEncoding(buffer: Buffer): string | undefined {
  const sample = buffer.subarray(0, SAMPLE_BYTES);
  const [a = 0, b = 0, c = 0, d = 0] = [0, 1, 2, 3].map(
    (lane) => (4 * sample.filter((byte, at) => at % 4 === lane && byte === 0).length) / sample.length,
  );
  if (c > 0.9 && d > 0.9 && a < 0.5) return 'utf-32le';
  if (a > 0.9 && b > 0.9 && d < 0.5) return 'utf-32be';
  if (b + d > 0.6 && a + c < (b + d) / 4) return 'utf-16le';
  if (a + c > 0.6 && b + d < (a + c) / 4) return 'utf-16be';
  return undefined;
}

function decodeNarrow(buffer: Buffer): { text: string; codePage?: string } {
  const body = buffer.toString('hex', 0, 3) === 'efbbbf' ? buffer.subarray(3) : buffer;
  if (isUtf8(body)) return { text: body.toString('utf8') };
  const first = body.findIndex((byte) => byte > 0x7f);
  const sample = body.subarray(Math.max(0, first - 64), first + SAMPLE_BYTES);
  if (isMostlyUtf8(sample)) return { text: body.toString('utf8') };
  const codePage = guessCodePage(sample);
  return { text: iconv.decode(body, codePage), codePage };
}

/** One stray byte must not garble the rest of a file. */
function isMostlyUtf8(sample: Buffer): boolean {
  const text = sample.toString('utf8');
  const count = (pattern: RegExp) => text.match(pattern)?.length ?? 0;
  return count(/[\u0080-\uFFFC]/g) > 2 * count(/\uFFFD/g);
}

function guessCodePage(sample: Buffer): string {
  // Serials and hex would skew the statistics, so only words with non-ASCII characters are sampled.
  const words = sample
    .toString('latin1')
    .replaceAll('\xA0\xA0', '  ')
    .split(/[\t\r\n ,;"]+/)
    .filter((word) => /[\x80-\xFF]/.test(word))
    .join(' ');
  // Japanese must not be missed: the second byte of a character can be a backslash or a separator.
  if (/([\x81-\x83\x88-\x90][\x40-\xFC]){2}/.test(words)) {
    if (!iconv.decode(sample, 'shift_jis').slice(0, -1).includes('\uFFFD')) return 'shift_jis';
  }
  const high = words.match(/[\x80-\xFF]/g)?.length ?? 0;
  const inRuns = words.match(/[\x80-\xFF]{3,}/g)?.join('').length ?? 0;
  const latinScript = inRuns < high / 3;
  // Too few bytes for statistics. Capitalised words made of bytes C0 to FF are most often Cyrillic.
  if (!latinScript && high < 60 && !/[\x80-\xBF]|[\xE0-\xFF][\xC0-\xDF]/.test(words)) return 'windows-1251';
  const fits = latinScript
    ? /^(ISO-8859-[129]|windows-125[0247])$/
    : /^(windows-(125[1356]|874)|ISO-8859-[678]|Shift_JIS|GB18030|Big5|EUC-..|KOI8-R)$/;
  const guess = chardet
    .analyse(Buffer.from(words, 'latin1'))
    .find(({ name, confidence }) => fits.test(name) && (!latinScript || (high > 20 && confidence > 30)));
  const isUnsure = !guess || (guess.confidence <= 20 && /^(Shift_JIS|GB18030|Big5|EUC-..)$/.test(guess.name));
  const eastAsian = !latinScript && isUnsure ? chineseOrKorean(sample) : undefined;
  return eastAsian ?? (guess ? (windowsPages[guess.name] ?? guess.name) : 'windows-1252');
}

/** Tense initial consonants, and the vowels and final consonants that few Korean words have. */
const RARE_JAMO =
  /[\u1101\u1104\u1108\u110A\u110D\u1164\u116B\u1170\u11A9\u11AA\u11AC-\u11AE\u11B0-\u11B6\u11B9\u11BB\u11BD-\u11C2]/;

/** For text too short for statistics. Both pages write their common characters as two bytes from A1 to FE. */
function chineseOrKorean(sample: Buffer): string | undefined {
  const bytes = sample.toString('latin1');
  if (/[\x80-\xFF]./s.test(bytes.replace(/[\xA1-\xF7][\xA1-\xFE]/g, ''))) return undefined;
  if (/\xA4[\xA1-\xF3]\xA4|\xA5[\xA1-\xF6]\xA5/.test(bytes)) return 'euc-jp';
  const korean = iconv.decode(sample, 'cp949');
  if (/\p{Script=Han}/u.test(korean)) return 'gbk';
  // Korean puts spaces between words, and Chinese does not.
  return /[가-힣] [가-힣]/.test(korean) || !RARE_JAMO.test(korean.normalize('NFD')) ? 'cp949' : 'gbk';
}

/** The detector names the ISO page until it meets a byte that only the Windows page has. */
const windowsPages: Record<string, string> = {
  'ISO-8859-1': 'windows-1252',
  'ISO-8859-2': 'windows-1250',
  'ISO-8859-6': 'windows-1256',
  'ISO-8859-7': 'windows-1253',
  'ISO-8859-8': 'windows-1255',
  'ISO-8859-9': 'windows-1254',
  'EUC-KR': 'cp949',
};

/** DOS ends a file with Ctrl-Z, and some transfers pad it with zeros. */
function withoutEndMarks(text: string): string {
  let end = text.length;
  for (let at = end - 1; at >= 0 && '\x1A\0\r\n'.includes(text.charAt(at)); at--) {
    if ('\x1A\0'.includes(text.charAt(at))) end = at;
  }
  return text.slice(0, end);
}

/** Works in slices, since one replacement with millions of matches takes many times the text's memory. */
function tidy(text: string): string {
  if (!/[\r\u0085\u2028\u2029\uFEFF]/.test(text)) return text;
  const slices: string[] = [];
  for (let start = 0, end; start < text.length; start = end) {
    end = start + SAMPLE_BYTES;
    for (let more = 2; more > 0 && text[end - 1] === '\r'; more--) end++;
    const lines = text.slice(start, end).split(/\r\r\n|\r\n|[\r\u0085\u2028\u2029]/);
    slices.push(lines.join('\n').replaceAll('\uFEFF', ''));
  }
  return slices.join('');
}
