import { readTree, readYamlSections } from '#intake';
import { bareHex, type Draft } from '../draft.js';
import { unreadable } from '../error.js';
import { isPairs, pairDrafts } from './pairs.js';
import { isRecords, recordDrafts } from './records.js';
import { tableDrafts } from './table.js';
import { isTlvLines, tlvLineDrafts } from './tlv.js';
import { treeDrafts } from './tree.js';

/** The keys of a text in any known layout, before they are checked. */
export function draftsOf(text: string): Draft[] {
  const tree = readTree(text, unreadable);
  if (tree !== undefined) return treeDrafts(tree, text);
  const lines = text.split('\n');
  if (isTlvLines(lines)) return tlvLineDrafts(lines);

  // Lines of `name: value` are read as YAML only if their nesting is needed to make whole keys.
  const pairs = isPairs(lines) ? pairDrafts(lines) : undefined;
  if (pairs?.every(isComplete)) return pairs;
  const nested = /exp|df04/i.test(text) ? treeDrafts(readYamlSections(text), text) : [];
  if (nested.filter(isComplete).length > (pairs?.filter(isComplete).length ?? 0)) return nested;
  return pairs ?? (isRecords(lines) ? recordDrafts(lines) : tableDrafts(lines));
}

const isComplete = ({ fields }: Draft) =>
  [fields.rid, fields.index, fields.modulus, fields.exponent].every((value = '') => /^[0-9A-F]+$/.test(bareHex(value)));
