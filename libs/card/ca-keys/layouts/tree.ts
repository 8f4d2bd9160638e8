import { readXml, type XmlFault } from '#intake';
import { fieldAmong, fieldNamed, holdsKeyData, isChecksum, isIndexTag, type Draft } from '../draft.js';
import { unreadable } from '../error.js';
import { isKeyTlv, isStrayKeyData, tlvDrafts } from './tlv.js';

const MAX_DEPTH = 32;
const STRING_OR_COMMENT = /("(?:[^"\\\n]|\\.)*"?)|\/\/.*|\/\*[^]*?(?:\*\/|$)/g;
const STRING_OR_LAST_COMMA = /("(?:[^"\\\n]|\\.)*"?)|,(?=\s*[\]}])/g;

/** JSON as applications ship it, with comments and trailing commas, or one object on each line. */
export function jsonDrafts(text: string): Draft[] {
  const blank = (match: string, string?: string) => string ?? match.replace(/[^\n]/g, ' ');
  const json = text.replace(STRING_OR_COMMENT, blank).replace(STRING_OR_LAST_COMMA, blank);
  const lines = json.split('\n').filter((line) => line.trim());
  const isJsonLines = lines.length > 1 && lines.every((line) => /^\s*\{.*\}\s*$/.test(line));
  let root: unknown;
  try {
    root = JSON.parse(isJsonLines ? `[${lines.join()}]` : json);
  } catch (error) {
    const position = /position (\d+)/.exec(String(error))?.[1];
    const where = position && !isJsonLines ? ` in row ${json.slice(0, Number(position)).split('\n').length}` : '';
    throw unreadable(`The JSON is broken${where}. Check its quotes, commas and brackets, and that it is whole.`);
  }
  return treeDrafts(root, json);
}

export function xmlDrafts(text: string): Draft[] {
  if (/<!ENTITY/i.test(text)) throw unreadable('The XML declares entities, which are not read. Remove its DOCTYPE.');
  const xml = text.replace(/&#(9|10|13|32|160|x0?[9ad]|x20|xa0);/gi, ' ');
  const refuse = ({ kind, line }: XmlFault) =>
    kind === 'too_deep'
      ? tooDeep()
      : unreadable(`The XML is broken in row ${line}. Check its tags and quotes, and that it is whole.`);
  return treeDrafts(readXml(xml, refuse), xml);
}

const tooDeep = () => unreadable(`The file is nested more than ${MAX_DEPTH} deep.`);

/** A key is any object with a key's fields. It takes its RID from an enclosing object if it has none. */
function treeDrafts(root: unknown, source: string): Draft[] {
  const drafts: Draft[] = [];
  const rowOf = rowFinder(source);
  const place = (value = '') => {
    const row = rowOf(value);
    return row ? `Key ${drafts.length + 1} (row ${row})` : `Key ${drafts.length + 1}`;
  };

  const visit = (node: unknown, rid: string | undefined, depth: number): void => {
    if (depth > MAX_DEPTH) throw tooDeep();
    if (typeof node === 'string' && isKeyTlv(node)) {
      for (const draft of tlvDrafts(node, place(node))) drafts.push(draft);
    }
    if (typeof node !== 'object' || node === null) return;

    const draft: Draft = { place: '', fields: { rid }, monthFirst: 'applicationIdentifier' in node };
    const { fields } = draft;
    const children: [string, unknown][] = [];
    const names = Object.keys(node);
    for (const [name, child] of Object.entries(node) as [string, unknown][]) {
      const value = scalar(child);
      const field = value === undefined || Array.isArray(node) || isKeyTlv(value) ? undefined : fieldAmong(name, names);
      if (!field) children.push([name, child]);
      else if (field !== 'modulus' || !holdsKeyData(fields.modulus ?? '')) fields[field] = value;
      if (isIndexTag(name)) draft.hexIndex = true;
    }
    const isKey =
      'exponent' in fields || ('modulus' in fields && 'index' in fields) || holdsKeyData(fields.modulus ?? '');
    // A checksum under a name that is not known is checked all the same.
    if (isKey) fields.checksum ??= children.map(([, child]) => scalar(child) ?? '').find(isChecksum);
    if (isKey) drafts.push({ ...draft, place: place(fields.modulus) });
    for (const [name, child] of isKey ? [] : children) {
      if (typeof child === 'string' && isStrayKeyData(child) && !/signature/i.test(name)) {
        throw unreadable(`${place(child)} holds key data in no known form. Correct it or remove it.`);
      }
    }
    for (const [name, child] of children) visit(child, /^[A-F][0-9A-F]{9}$/i.test(name) ? name : fields.rid, depth + 1);
  };
  visit(root, undefined, 0);
  return drafts;
}

function scalar(node: unknown): string | undefined {
  if (node === null) return '';
  if (typeof node === 'string' || typeof node === 'number') return String(node);
  if (typeof node !== 'object' || !('#text' in node)) return undefined;
  // An element with attributes is still a value, but a key's element with stray text in it is not.
  return Object.keys(node).some((name) => fieldNamed(name) === 'exponent') ? undefined : scalar(node['#text']);
}

/** The tree has no positions, so each key's row is found by looking for its modulus after the last one's. */
function rowFinder(source: string): (value: string) => number | undefined {
  let offset = 0;
  let row = 1;
  let misses = 0;
  return (value) => {
    const start = value.trim().slice(0, 24).split('\n')[0];
    const found = start && misses < 10 ? source.indexOf(start, offset) : -1;
    if (found < 0) return void misses++;
    row += source.slice(offset, found).split('\n').length - 1;
    offset = found + 1;
    return row;
  };
}
