/** Records whose fields follow one another with nothing between them. */
import { atRow, holdsKeyData, isComment, type Draft } from '../draft.js';
import { unreadable } from '../error.js';
import { caKeyChecksum } from '../key.js';

type Fields = Draft['fields'];

/** A count of keys, which only Portico's table has, and the first key's RID and index. */
const OPENING = /^(\d\d)?[A-F][0-9A-F]{11}[0-9A-FR]+$/;
/** The order in which the checksum covers them. */
const CHECKSUM_ORDER = /^(?<rid>.{10})(?<index>..)(?<modulus>(?:..)+?)(?<exponent>03|010001)(?<checksum>.{40})$/;
/** As ID TECH's readers take a key. The modulus's length comes in either byte order. */
const ID_TECH = /^(?<rid>.{10})(?<index>..)0101(?<checksum>.{40})(?<exponent>00.{6})(?:00..|..00)(?<modulus>.+)$/;
/** Heartland Portico's table 60. Only an active key has more: its modulus's length in digits, and then the key. */
const PORTICO = /([A-F][0-9A-F]{9})([0-9A-F]{2})(?:[ER]|A(\d{4}))/y;
const PORTICO_END = /^(010001|..)(.{40})/;

const tidy = (line: string) =>
  line
    .replace(/^[\s"',;]+|["']/g, '')
    .replace(/(?<![\s,;])[\s,;]+$/, '')
    .toUpperCase();

export function isRecords(lines: string[]): boolean {
  const first = lines.find((line) => !isComment(line) && holdsKeyData(line));
  return first !== undefined && (OPENING.test(tidy(first)) || inChecksumOrder(tidy(first)) !== undefined);
}

/** Expired and revoked keys have no fields. Undefined unless the text is whole records. */
function porticoKeys(text: string): (Fields | undefined)[] | undefined {
  const keys: (Fields | undefined)[] = [];
  for (let at = 0; at < text.length;) {
    PORTICO.lastIndex = at;
    const [head, rid, index, digits] = PORTICO.exec(text) ?? [];
    if (!head) return undefined;
    at += head.length;
    if (digits === undefined) {
      keys.push(undefined);
      continue;
    }
    const modulus = text.slice(at, (at += Number(digits)));
    const [end, exponent, checksum] = PORTICO_END.exec(text.slice(at, at + 46)) ?? [];
    if (!end) return undefined;
    at += end.length;
    keys.push({ rid, index, modulus, exponent, checksum });
  }
  return keys;
}

/** A modulus may open like a Portico status, so the checksum decides between the two. */
function inChecksumOrder(text: string): Fields | undefined {
  const { rid = '', index = '', modulus = '', exponent = '', checksum } = CHECKSUM_ORDER.exec(text)?.groups ?? {};
  const key = { rid, index, modulus, exponent };
  return checksum === caKeyChecksum(key) ? { ...key, checksum } : undefined;
}

export function recordDrafts(lines: string[]): Draft[] {
  const drafts: Draft[] = [];
  let announced: number | undefined;
  let found = 0;
  for (const [at, line] of lines.entries()) {
    const whole = tidy(line);
    if (isComment(line) || !(holdsKeyData(whole) || OPENING.test(whole) || /^\d\d$/.test(whole))) continue;
    const count = inChecksumOrder(whole) ? '' : (/^\d\d/.exec(whole)?.[0] ?? '');
    if (count) announced = (announced ?? 0) + Number(count);

    const text = whole.slice(count.length);
    const single = inChecksumOrder(text) ?? ID_TECH.exec(text)?.groups;
    const keys = single ? [single] : porticoKeys(text);
    if (!keys) {
      const fault = 'the key is damaged, or has its fields in an order that is not known. Get it again, or as CSV.';
      drafts.push({ ...atRow(at + 1), fields: {}, fault });
      continue;
    }
    found += keys.length;
    for (const fields of keys) if (fields) drafts.push({ ...atRow(at + 1), fields, hexIndex: true });
  }
  if (announced !== undefined && announced !== found && !drafts.some(({ fault }) => fault)) {
    throw unreadable(`The file announces ${announced} keys and holds ${found}. Get it again from its source.`);
  }
  return drafts;
}
