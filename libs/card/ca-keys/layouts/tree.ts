import { bareHex, fieldAmong, fieldNamed, holdsKeyData, isChecksum, isIndexTag, type Draft } from '../draft.js';
import { unreadable } from '../error.js';
import { isKeyTlv, isStrayKeyData, tlvDrafts } from './tlv.js';

const MAX_DEPTH = 32;

type Inherited = Pick<Draft['fields'], 'rid' | 'index'>;

/** A name may be a RID, a RID with an index, or an index somewhere under a RID. */
function inheritedFrom(name: string, rid: string | undefined): Inherited {
  const [, named, index] = /^(?:0x)?([0-9A-F]{10})(?:[\s_:./-]?([0-9A-F]{2}))?$/i.exec(name) ?? [];
  if (named) return { rid: named, index };
  return { rid, index: rid && /^((0x)?[0-9A-F]{1,2}|\d{3})$/i.test(name) ? name : undefined };
}

/** A key is any object with a key's fields. If it has no RID or index, it takes them from what encloses it. */
export function treeDrafts(root: unknown, source: string): Draft[] {
  const drafts: Draft[] = [];
  const rowOf = rowFinder(source);
  const where = (value = '') => {
    const row = rowOf(value);
    return { row, place: row ? `Key ${drafts.length + 1} (row ${row})` : `Key ${drafts.length + 1}` };
  };

  const visit = (node: unknown, inherited: Inherited, depth: number): void => {
    if (depth > MAX_DEPTH) throw unreadable(`The file is nested more than ${MAX_DEPTH} deep.`);
    if (typeof node === 'string' && isKeyTlv(node)) {
      for (const draft of tlvDrafts(node, where(node))) drafts.push(draft);
    }
    if (typeof node !== 'object' || node === null) return;

    const draft: Draft = { place: '', fields: {}, monthFirst: 'applicationIdentifier' in node };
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
    const hasModulus = holdsKeyData(fields.modulus ?? '');
    // Applications and terminals share a file with the keys, and have a currency's exponent or reuse the keys' tags.
    const isApplication = /^(?!05)[0-9A-F]{12,32}$/.test(bareHex(fields.rid ?? '')) && !hasModulus;
    const hasExponent = names.some((name) => fieldAmong(name, names) === 'exponent' && !/curr/i.test(name));
    const isKey =
      !isApplication &&
      (('exponent' in fields && hasExponent) || ('modulus' in fields && 'index' in fields) || hasModulus);
    fields.rid ??= inherited.rid;
    if (isKey) {
      fields.index ??= inherited.index;
      // A checksum under a name that is not known is checked all the same.
      fields.checksum ??= children.map(([, child]) => scalar(child) ?? '').find(isChecksum);
      drafts.push({ ...draft, ...where(fields.modulus) });
    }
    for (const [name, child] of isKey || isApplication ? [] : children) {
      if (typeof child === 'string' && isStrayKeyData(child) && !/signature/i.test(name)) {
        const fault = 'there is key data in no known form. Correct it or remove it.';
        drafts.push({ ...where(child), fields: {}, fault });
      }
    }
    for (const [name, child] of children) {
      visit(child, Array.isArray(node) ? { rid: fields.rid } : inheritedFrom(name, fields.rid), depth + 1);
    }
  };
  visit(root, {}, 0);
  return drafts;
}

function scalar(node: unknown): string | undefined {
  if (node === null) return '';
  if (typeof node === 'string' || typeof node === 'number') return String(node);
  if (typeof node !== 'object' || !('#text' in node)) return undefined;
  // An element with attributes is still a value, but a key's element with stray text in it is not.
  return Object.keys(node).some((name) => fieldNamed(name) === 'exponent') ? undefined : scalar(node['#text']);
}

/** The tree has no positions, so each key's row is found by looking for its modulus, first after the last one's. */
function rowFinder(source: string): (value: string) => number | undefined {
  let offset = 0;
  let row = 1;
  let searchesFromTop = 0;
  return (value) => {
    const start = value.trim().slice(0, 48).split('\n')[0];
    if (!start || searchesFromTop > 200) return undefined;
    let found = source.indexOf(start, offset);
    if (found < 0) {
      searchesFromTop++;
      // A folded value has spaces where its lines ended.
      found = source.indexOf(start.split(' ')[0] ?? start);
      if (found < 0) return undefined;
      [offset, row] = [0, 1];
    }
    row += source.slice(offset, found).split('\n').length - 1;
    offset = found + 1;
    return row;
  };
}
