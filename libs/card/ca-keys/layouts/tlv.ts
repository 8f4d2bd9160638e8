import { CardDataError } from '../../error.js';
import { parseTlv } from '../../tlv.js';
import { atRow, bareHex, fieldNamed, isComment, type Draft } from '../draft.js';

/** A key's list opens with its RID; a list for an application has a longer AID there. */
const KEY_LIST = /9F0605[0-9A-F]{10}(9F2201|DF0[2-7])[0-9A-F]*/;

export const isKeyTlv = (text: string) => KEY_LIST.test(bareHex(text));

/** Long enough for a modulus, yet neither a key's list nor an application's. */
export function isStrayKeyData(text: string): boolean {
  const hex = bareHex(text);
  return /[0-9A-F]{128}/.test(hex) && !isKeyTlv(hex) && !isApplication(hex);
}

const isApplication = (hex: string) => /9F06(0[6-9A-F]|10)/.test(hex) && !hex.includes('9F2201');

export const isTlvLines = (lines: string[]) => lines.some((line) => !isComment(line) && isKeyTlv(line));

/** A key on each line, with or without a label; lines of hex alone continue the one before. */
export function tlvLineDrafts(lines: string[]): Draft[] {
  const lists: { row: number; hex: string; kind: 'key' | 'application' | 'stray' }[] = [];
  for (const [at, line] of lines.entries()) {
    const hex = bareHex(line);
    if (!hex || isComment(line)) continue;
    const last = lists.at(-1);
    if (isKeyTlv(line)) lists.push({ row: at + 1, hex, kind: 'key' });
    else if (/^9F06(0[6-9A-F]|10)[A-F]0/.test(hex) && isApplication(hex))
      lists.push({ row: at + 1, hex, kind: 'application' });
    else if (last && last.kind !== 'application' && /^[0-9A-F]+$/.test(hex)) last.hex += hex;
    else if (isStrayKeyData(line) || (!last && /^[0-9A-F]{32,}$/.test(hex) && !isApplication(hex))) {
      lists.push({ row: at + 1, hex, kind: 'stray' });
    }
  }
  const fault = 'it is not a key in hex TLV like the other rows. Correct it or remove it.';
  return lists.flatMap(({ row, hex, kind }) => {
    if (kind === 'stray') return [{ ...atRow(row), fields: {}, fault }];
    return kind === 'key' ? tlvDrafts(hex, atRow(row)) : [];
  });
}

/** A tag that comes again begins the next key. */
export function tlvDrafts(text: string, where: Pick<Draft, 'place' | 'row'>): Draft[] {
  const whole = bareHex(text);
  const hex = /^[0-9A-F]+$/.test(whole) && /^(9F|DF)/.test(whole) ? whole : (KEY_LIST.exec(whole)?.[0] ?? '');
  const broken = [
    { ...where, fields: {}, fault: 'the TLV is cut short or has a wrong digit or length. Copy it again.' },
  ];
  if (hex.length % 2 || /[0-9A-F]{8}/.test(whole.slice(whole.indexOf(hex) + hex.length))) return broken;
  let list;
  try {
    list = parseTlv(Buffer.from(hex, 'hex'));
  } catch (error) {
    if (error instanceof CardDataError) return broken;
    throw error;
  }
  const drafts: Draft[] = [];
  for (const { tag, value } of list) {
    const field = fieldNamed(tag);
    if (!field) continue;
    let draft = drafts.at(-1);
    if (!draft || field in draft.fields) drafts.push((draft = { ...where, fields: {}, hexIndex: true }));
    draft.fields[field] = Buffer.from(value).toString(field === 'expiry' && value.length > 4 ? 'latin1' : 'hex');
  }
  return drafts;
}
