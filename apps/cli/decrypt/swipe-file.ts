import { isUtf8 } from 'node:buffer';
import iconv from 'iconv-lite';
import { limits } from '#api';
import { Failure } from '../io/failure.js';

export type Swipe = { line: number } & ({ item: object } | { fault: Failure });

/** UTF-16 with no byte order mark is detected by its zero bytes. Other input is read byte for byte. */
function encodingOf(head: Buffer): string {
  const start = head.toString('hex', 0, 4);
  if (/^(504b0304|d0cf11e0|25504446|1f8b)/.test(start)) {
    throw new Failure('not_text', 'The file is a workbook, document or archive. Save it as text, one swipe a line.');
  }
  if (/^(fffe0000|(?!00)..000000)/.test(start)) return 'utf-32le';
  if (/^(0000feff|000000(?!00))/.test(start)) return 'utf-32be';
  if (/^(fffe|(?!00)..00..00)/.test(start)) return 'utf-16le';
  return /^(feff|00(?!00)..00)/.test(start) ? 'utf-16be' : 'latin1';
}

async function* decoded(bytes: AsyncIterable<Buffer>): AsyncGenerator<string> {
  let head = Buffer.alloc(0);
  let decoder: ReturnType<typeof iconv.getDecoder> | undefined;
  for await (const chunk of bytes) {
    if (decoder) yield decoder.write(chunk);
    else if ((head = Buffer.concat([head, chunk])).length >= 4) {
      decoder = iconv.getDecoder(encodingOf(head));
      yield decoder.write(head);
    }
  }
  yield `${decoder ? (decoder.end() ?? '') : head.toString('latin1')}\n`;
}

function cleanLine(line: string): string {
  const bytes = /[\x80-\xFF]/.test(line) && !/[^\0-\xFF]/.test(line) && Buffer.from(line, 'latin1');
  // DOS ends a file with Ctrl-Z.
  const text = (bytes && isUtf8(bytes) ? bytes.toString() : line).trim();
  return text === '\x1A' ? '' : text;
}

function toSwipe(text: string, line: number): Swipe {
  if (text.length > 2 * limits.swipe) return { line, fault: new Failure('too_large', 'A swipe is at most 16 KiB.') };
  if (!/^(\{|".*"$)/s.test(text)) return { line, item: { payload: text } };
  try {
    const parsed = JSON.parse(text) as object | string;
    return { line, item: typeof parsed === 'string' ? { payload: parsed } : parsed };
  } catch {
    if (text.startsWith('"')) return { line, item: { payload: text.slice(1, -1).replaceAll('""', '"') } };
    return { line, fault: new Failure('bad_json', 'The line is not JSON. Put each object on one line.') };
  }
}

/**
 * The swipes of a file, one on each line, as the reader sent it or as JSON. They come in groups as the input arrives,
 * so that a slow pipe is answered at once and a large file takes little memory.
 */
export async function* readSwipes(bytes: AsyncIterable<Buffer>): AsyncGenerator<Swipe[]> {
  let rest = '';
  let afterReturn = false;
  let line = 0;
  for await (const text of decoded(bytes)) {
    const lines = (rest + (afterReturn ? text.replace(/^\n/, '') : text)).split(/\r\n|[\r\n]/);
    if (text) afterReturn = text.endsWith('\r');
    rest = lines.pop() ?? '';
    const swipes = lines.map(cleanLine).flatMap((content, at) => (content ? toSwipe(content, line + at + 1) : []));
    line += lines.length;
    if (swipes.length > 0) yield swipes;
    if (rest.length > limits.body) {
      throw new Failure('too_large', `Line ${line + 1} is over 4 MiB; a swipe is at most 16 KiB, one on each line.`);
    }
  }
}
