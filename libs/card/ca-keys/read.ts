import type { Draft } from './draft.js';
import { CaKeyError, unreadable } from './error.js';
import type { CaKey } from './key.js';
import { isPairs, pairDrafts } from './layouts/pairs.js';
import { isRecords, recordDrafts } from './layouts/records.js';
import { tableDrafts } from './layouts/table.js';
import { isTlvLines, tlvLineDrafts } from './layouts/tlv.js';
import { jsonDrafts, xmlDrafts } from './layouts/tree.js';
import { resolveKey } from './resolve.js';

const MAX_BYTES = 2 ** 20;

interface Sheet {
  name?: string;
  text: string;
}

/**
 * Reads a CA key file, or a workbook's sheets. The layout is detected from the content. Keys come in the file's order,
 * each checked and listed once.
 *
 * @example
 * const modulus = 'C1'.repeat(128);
 * const [key] = readCaKeys(`RID,Index,Exponent,Modulus,Expiry\nA000000003,0x99,3,${modulus},31.12.2030`);
 * [key.rid, key.index, key.exponent, key.expiry]; // => ['A000000003', '99', '03', '2030-12-31']
 */
export function readCaKeys(file: string | readonly Sheet[]): CaKey[] {
  const sheets = typeof file === 'string' ? [{ text: file }] : file;
  if (sheets.reduce((size, { text }) => size + Buffer.byteLength(text), 0) > MAX_BYTES) {
    throw new CaKeyError('ca_keys_too_large', 'The CA key file is larger than the limit of 1 MiB.');
  }
  const drafts = sheets.flatMap(sheetDrafts);
  if (!drafts.length) {
    throw unreadable(
      'The file holds no CA keys in a known layout. ' +
        'A CSV file with the header RID,Index,Exponent,Modulus,Checksum,Expiry always works.',
    );
  }
  const hasChecksums = drafts.some(({ fields }) => fields.checksum !== undefined);
  const found = new Map<string, { key: CaKey; place: string }>();
  for (const draft of drafts) {
    const key = resolveKey(draft, hasChecksums);
    const name = `${key.rid} ${key.index}`;
    const earlier = found.get(name);
    if (!earlier) {
      found.set(name, { key, place: uncapitalised(draft.place) });
      continue;
    }
    const conflict = (what: string) =>
      new CaKeyError('ca_key_conflict', `${draft.place}: ${name} has ${what} in ${earlier.place}. Remove one of them.`);
    if (earlier.key.checksum !== key.checksum) throw conflict('a different key');
    earlier.key.expiry ??= key.expiry;
    if (key.expiry && key.expiry !== earlier.key.expiry) throw conflict('a different expiry');
  }
  return [...found.values()].map(({ key }) => key);
}

const uncapitalised = (text: string) => text.charAt(0).toLowerCase() + text.slice(1);

function sheetDrafts({ name, text }: Sheet): Draft[] {
  const inSheet = (place: string) =>
    name === undefined ? place : `Sheet ${JSON.stringify(name.slice(0, 31))}, ${uncapitalised(place)}`;
  try {
    const drafts = draftsOf(text.replace(/^\uFEFF/, '').replace(/\r\n?/g, '\n'));
    return drafts.map((draft) => ({ ...draft, place: inSheet(draft.place) }));
  } catch (error) {
    throw error instanceof CaKeyError ? new CaKeyError(error.code, inSheet(error.message)) : error;
  }
}

function draftsOf(text: string): Draft[] {
  const lines = text.split('\n');
  const opening = text.trimStart();
  if (opening.startsWith('<')) return xmlDrafts(text);
  const firstData = lines.findIndex((line) => !/^\s*(\/\/|$)/.test(line));
  if (/^\s*(\/\*|\{|\[\s*[[\]{"/])/.test(lines.slice(firstData).join('\n'))) return jsonDrafts(text);
  if (isTlvLines(lines)) return tlvLineDrafts(lines);
  if (isPairs(lines)) return pairDrafts(lines);
  return isRecords(lines) ? recordDrafts(lines) : tableDrafts(lines);
}
