import { KeyBlockError } from './error.js';

const JSON_STRING = /"(?:[^"\\]|\\.)*("|$)/gs;
/** A version, a length, a usage, an algorithm, a mode, a key version, an exportability and a count of optional blocks. */
const HEADER = /^R?[A-E]\d{4}[0-9A-Z]{4}[0-9A-Za-z]{2}[A-Z0-9]\d\d/;

/** Takes a block out of quotes, or out of JSON such as a cloud service's answer to an export. Other text is unchanged. */
export function withoutEnclosure(text: string): string {
  if (!/^[{[]|^"\w+"\s*:/.test(text)) return /^["'`“‘](.*)["'`”’][,;]?$/s.exec(text)?.[1]?.trim() ?? text;
  const strings = [...text.matchAll(JSON_STRING)].map(([literal]) => {
    try {
      return String(JSON.parse(literal)).trim();
    } catch {
      return '';
    }
  });
  const [block, other] = new Set(strings.filter((value) => HEADER.test(value)));
  if (block !== undefined && other === undefined) return block;
  const count = block === undefined ? 'no TR-31 key block' : 'more than one key block';
  throw new KeyBlockError('bad_header', `The JSON holds ${count}. Give one block, such as the value of KeyMaterial.`);
}
