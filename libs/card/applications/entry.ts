import { CardDataError } from '../error.js';
import { readTlvHeader } from '../tlv.js';
import { tagIn } from './settings.js';

export interface Field {
  name: string;
  value: string;
  /** The names of what encloses it. */
  section?: string;
}

/** A group of fields as the file gives them: an application if it has an AID, and otherwise any other section. */
export interface Entry {
  /** Such as "Row 3", to open a message. A tree has no rows. */
  place?: string;
  /** The names of what encloses it, which may say that it is for contact or for contactless cards. */
  section?: string;
  fields: Field[];
  fault?: string;
}

export const compact = (text: string) => text.replace(/\b0x|[\s:'"‘’“”\u200B-]/gi, '').toUpperCase();

const plain = (name: string) => name.toLowerCase().replace(/[^a-z0-9]/g, '');

export const isAidName = (name: string) =>
  tagIn(name) === '9F06' ||
  /^(4f|(term(inal)?|card|app|emv|auc)?aid(value|hex)?\d*|app(lication)?id(entifier)?(aid)?(terminal)?)$/.test(
    plain(name),
  );

/** CA keys share files with applications, and give their RID under 9F06. */
export const isCaKey = ({ fields }: Entry) =>
  fields.some(({ name, value }) => /^9f22$|modul/.test(plain(name)) || (plain(name) === 'df02' && value.length > 100));

/** The AID in a section's name, such as `A0000000041010:2`. */
export const aidIn = (name: string) => /(?<![0-9A-Z])[A-F]\d{3}(?:[0-9A-F]{2}){3,14}(?![0-9A-Z])/i.exec(name)?.[0];

const AID_ITEM = /9F06(0[5-9A-F]|10)[0-9A-F]{10}/;

export const holdsAidItem = (text: string) => AID_ITEM.test(compact(text));

/** Only the top level is read, since makers use constructed tags for plain values. */
function itemsOf(hex: string): Field[] {
  const bytes = Buffer.from(hex, 'hex');
  const items: Field[] = [];
  for (let at = 0; at < bytes.length;) {
    if (bytes[at] === 0) {
      at++;
      continue;
    }
    const { tag, from, to } = readTlvHeader(bytes, at, bytes.length);
    items.push({ name: tag, value: bytes.toString('hex', from, to).toUpperCase() });
    at = to;
  }
  return items;
}

/** The applications in hex TLV. The list's first tag begins the next application when it comes again. */
export function tlvEntries(text: string, place?: string, depth = 0): Entry[] {
  const hex = compact(text);
  const broken = [{ place, fields: [], fault: 'the TLV is cut short or has a wrong digit or length. Copy it again.' }];
  if (!/^[0-9A-F]+$/.test(hex) || hex.length % 2 || depth > 4) return broken;
  let items: Field[];
  try {
    items = itemsOf(hex);
  } catch (error) {
    if (error instanceof CardDataError) return broken;
    throw error;
  }
  if (!items.some(({ name }) => name === '9F06')) {
    const templates = items.filter(({ name, value }) => /^[2367ABEF]/.test(name) && holdsAidItem(value));
    return templates.length > 0 ? templates.flatMap(({ value }) => tlvEntries(value, place, depth + 1)) : broken;
  }
  const entries: Entry[] = [];
  for (const item of items) {
    if (item.name === items[0]?.name) entries.push({ place, fields: [] });
    entries.at(-1)?.fields.push(item);
  }
  return entries;
}
