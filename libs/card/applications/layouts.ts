import { bestSeparator, declaredSeparator, readTable, readTree, readYamlSections } from '#intake';
import { aidIn, compact, holdsAidItem, isAidName, tlvEntries, type Entry } from './entry.js';
import { refuse } from './error.js';
import { settingOf } from './settings.js';

const MAX_DEPTH = 32;

/** The entries of a text in any known layout. */
export function entriesOf(text: string): Entry[] {
  const tree = readTree(text, refuse);
  if (tree !== undefined) return treeEntries(tree);
  const lines = text.split('\n').map((line) => (/^\s*(#|;\s|;\w+\s*=|\/\/)/.test(line) ? '' : line));
  if (lines.some(holdsAidItem)) return tlvLineEntries(lines);
  const yaml = lines.some((line) => /^[^:]*=/.test(line)) ? undefined : readYamlSections(text);
  return yaml ? treeEntries(yaml) : (tableEntries(lines) ?? pairEntries(lines));
}

const isObject = (node: unknown): node is Record<string, unknown> => typeof node === 'object' && node !== null;

function scalar(node: unknown): string | undefined {
  if (node === null) return '';
  if (typeof node === 'string' || typeof node === 'number' || typeof node === 'boolean') return String(node);
  if (!isObject(node) || Object.keys(node).some(isAidName)) return undefined;
  const value = node['#text'] ?? node.value ?? node.Value;
  return isObject(value) || value === undefined ? undefined : scalar(value);
}

/** A node's children, with lists spread out, and with `<tlv id="9F09">` under the name that it gives itself. */
function childrenOf(node: object): [string, unknown][] {
  return (Object.entries(node) as [string, unknown][]).flatMap(([name, child]) =>
    (Array.isArray(child) ? (child as unknown[]) : [child]).map((item): [string, unknown] => {
      const namesItself = isObject(item) && scalar(item) !== undefined && !isAidName(name) && !settingOf(name);
      const own = namesItself ? (item.tag ?? item.Tag ?? item.id ?? item.ID ?? item.name ?? item.key) : undefined;
      return [typeof own === 'string' ? own : Array.isArray(node) ? '' : name, item];
    }),
  );
}

/** An application is any object with an AID, or under an AID as its name. It takes in what is nested in it. */
function treeEntries(root: unknown): Entry[] {
  const rest: Entry = { fields: [] };
  const entries = [rest];
  const visit = (node: unknown, name: string, owner: Entry, section: string, depth: number): void => {
    if (depth > MAX_DEPTH) throw refuse(`The file is nested more than ${MAX_DEPTH} deep.`);
    const value = scalar(node);
    if (value !== undefined) {
      if (holdsAidItem(value)) {
        for (const entry of tlvEntries(value)) {
          if (owner === rest || entry.fault) entries.push({ ...entry, section });
          else for (const field of entry.fields) owner.fields.push(field);
        }
      } else if (isAidName(name) && owner === rest) entries.push({ section, fields: [{ name, value }] });
      else owner.fields.push({ name, value, section });
      return;
    }
    if (!isObject(node)) return;
    const children = childrenOf(node);
    const aids = children.filter(([field, child]) => {
      const text = scalar(child);
      return isAidName(field) && text !== undefined && !holdsAidItem(text);
    });
    const named = aids.length === 0 ? aidIn(name) : undefined;
    // Several AIDs with nothing beside them are a plain list.
    const isApplication = named !== undefined || (aids.length > 0 && aids.length < children.length);
    const path = `${section} ${name}`.slice(-200);
    const entry: Entry = isApplication
      ? { section: path, fields: named ? [{ name: 'aid', value: named }] : [] }
      : owner;
    if (isApplication) entries.push(entry);
    for (const [field, child] of children) visit(child, field, entry, isApplication ? '' : path, depth + 1);
  };
  visit(root, '', rest, '', 0);
  return entries;
}

/** An application on each line, with or without a label or quotes; or hex wrapped over several lines. */
function tlvLineEntries(lines: string[]): Entry[] {
  const rows = lines.flatMap((line, at) => {
    const parts = line.replace(/(\s#|\/\/).*/, '').split(/[=,;"'“”‘’\t(){}[\]]|: /);
    const hex = compact(parts.find(holdsAidItem) ?? parts.find((part) => /^[0-9A-F]{2,}$/.test(compact(part))) ?? '');
    const isData = holdsAidItem(hex) || hex.length >= 16 || (hex !== '' && hex === compact(line));
    return isData ? [{ place: `Row ${at + 1}`, hex }] : [];
  });
  if (rows.every(({ hex }) => holdsAidItem(hex))) return rows.flatMap(({ place, hex }) => tlvEntries(hex, place));
  return tlvEntries(rows.map(({ hex }) => hex).join(''));
}

/** A row with a damaged AID must be reported, not passed over like a title or a total. */
const isApplicationRow = (cells: string[], aidColumn: number) =>
  cells.some((cell) => /[0-9A-F]{10}/.test(compact(cell))) ||
  cells.filter((cell) => /\d/.test(cell)).length > (/\d/.test(cells[aidColumn] ?? '') ? 1 : 2);

/** A table whose header names the AID's column and at least one setting. */
function tableEntries(lines: string[]): Entry[] | undefined {
  const isHeader = (cells: string[]) => cells.some(isAidName) && cells.some((cell) => settingOf(cell.trim()));
  const { separator: declared, body } = declaredSeparator(lines.join('\n'));
  const fits = (separator: string) =>
    lines.slice(0, 100).some((line) => !line.includes('=') && isHeader(line.replaceAll('"', '').split(separator, 256)));
  const separator = declared ?? bestSeparator((candidate) => Number(fits(candidate)));
  if (!fits(separator)) return undefined;

  const unclosed = ({ line }: { line: number }) => refuse(`A quotation mark in or before row ${line} is never closed.`);
  const entries: Entry[] = [];
  let header: string[] | undefined;
  for (const { firstLine, cells } of [...readTable(body, { separator, refuse: unclosed })].flat()) {
    if (isHeader(cells)) header = cells.map((cell) => cell.trim());
    else if (header && isApplicationRow(cells, header.findIndex(isAidName))) {
      const fields = header.map((name, at) => ({ name, value: cells[at] ?? '' }));
      const isWider = cells.slice(header.length).some((cell) => cell.trim());
      const fault = isWider ? 'there are more cells than the header has.' : undefined;
      entries.push({ place: `Row ${firstLine}`, fields, fault });
    }
  }
  return entries;
}

/** `name=value` lines. An application ends at a section, or at a field that it already has. */
function pairEntries(lines: string[]): Entry[] {
  const entries: (Entry & { names: Set<string> })[] = [];
  const open = (row: number, section = '') => {
    const entry: (typeof entries)[number] = { place: `Row ${row}`, section, fields: [], names: new Set() };
    entries.push(entry);
    return entry;
  };
  for (const [at, line] of lines.entries()) {
    const section = /^\s*\[(.*)\]/.exec(line)?.[1];
    const [, written, value = ''] = /^\s{0,80}([^=:\s][^=:]{0,80})[=:](.*)$/.exec(line) ?? [];
    if (section !== undefined) open(at + 1, section.slice(0, 200));
    else if (written) {
      // `aid.1.tacDenial` and `AID1_TACDenial` number their applications.
      const name = written.replace(/^.*\.|^[a-z]+_?\d+_/i, '').trim();
      let entry = entries.at(-1) ?? open(at + 1);
      const key = isAidName(name) ? 'aid' : name.toLowerCase();
      if (entry.names.has(key)) entry = open(at + 1, entry.section);
      entry.names.add(key);
      entry.fields.push({ name, value: value.replace(/\s(#|;|\/\/).*|[;,]\s?$/, '') });
    } else if (/[0-9A-F]{10}/i.test(line) && !line.trimStart().startsWith(';')) {
      open(at + 1).fault = 'it is not of the form name=value. Correct it or remove it.';
    }
  }
  for (const { section = '', fields, names } of entries) {
    const aid = names.has('aid') ? undefined : aidIn(section);
    if (aid) fields.unshift({ name: 'aid', value: aid });
  }
  return entries;
}
