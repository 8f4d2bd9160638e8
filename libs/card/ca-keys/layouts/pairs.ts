import { atRow, bareHex, fieldNamed, holdsKeyData, isComment, isIndexTag, type Draft } from '../draft.js';

/** `name=value`, `name: value`, or the two cells of a sheet that has a field on each row. */
const PAIR = /^[\s"'-]{0,40}([\w.][\w .()/[\]-]{0,79})["']?\s{0,40}[=:,;\t](.*)$/;
const BEFORE_NEXT_PAIR = /[\s,;&|](?=[\w.]{1,60} ?=)/;

function pairsIn(line: string): { name: string; value: string }[] {
  if (isComment(line) || /^\s*;/.test(line)) return [];
  // MagTek's sheets have a tag on each row, with its length and description before its value.
  const [tag = '', ...cells] = /^\s*DFDF7[9A-D]\s*\t/i.test(line) ? line.trim().split('\t') : [];
  if (tag) return [{ name: tag, value: cells.findLast((cell) => /^(\d|[0-9A-F]{2,})$/.test(bareHex(cell))) ?? '' }];
  const several = line.indexOf('=') !== line.lastIndexOf('=');
  return (several ? line.split(BEFORE_NEXT_PAIR) : [line]).flatMap((part) => {
    const [, name, value = ''] = PAIR.exec(part) ?? [];
    return name ? [{ name, value: value.replace(/\s(#|;|\/\/).*/, '').replace(/[;,\t]/g, ' ') }] : [];
  });
}

export function isPairs(lines: string[]): boolean {
  return lines.some((line) =>
    pairsIn(line).some(({ name, value }) => fieldNamed(name) === 'exponent' && /^\d{1,8}$/.test(bareHex(value))),
  );
}

/** A key ends at a section, at a field that it already has, or at an empty line once it is whole. */
export function pairDrafts(lines: string[]): Draft[] {
  const doubleSpaced = !lines.some((line, at) => line.trim() && lines[at + 1]?.trim());
  const drafts: Draft[] = [];
  const sectionRids = new Map<Draft, string>();
  let draft: Draft | undefined;
  let sectionRid: string | undefined;
  let wrapping: 'modulus' | 'checksum' | undefined;

  for (const [at, line] of lines.entries()) {
    const text = line.trim();
    if (!text) {
      if (!doubleSpaced && draft && isWhole(draft)) draft = wrapping = undefined;
    } else if (/^\[.*\]/.test(text)) {
      sectionRid = /\b[0-9A-F]{10}(?![0-9A-F])/i.exec(text.replaceAll('_', ' '))?.[0];
      draft = wrapping = undefined;
    } else if (draft && wrapping && /^[0-9A-F]+\\?$/.test(bareHex(text))) {
      draft.fields[wrapping] += text.replace(/\\$/, '');
    } else if (!isComment(text) && !text.startsWith(';')) {
      const pairs = pairsIn(line);
      wrapping = undefined;
      if (holdsKeyData(text) && !pairs.some(({ name }) => fieldNamed(name))) {
        const fault = 'there is key data under no known name. Name it Modulus, or remove it.';
        drafts.push({ ...atRow(at + 1), fields: {}, fault });
      }
      for (const { name, value } of pairs) {
        const field = fieldNamed(name);
        if (!field) continue;
        if (!draft || field in draft.fields) drafts.push((draft = { ...atRow(at + 1), fields: {} }));
        draft.fields[field] = value.replace(/\\\s*$/, '');
        if (isIndexTag(name)) draft.hexIndex = true;
        if (field === 'modulus' && sectionRid && !draft.fields.rid) sectionRids.set(draft, sectionRid);
        wrapping = field === 'modulus' || field === 'checksum' ? field : undefined;
      }
    }
  }
  return drafts
    .filter(
      ({ fields, fault }) => fault ?? ['modulus', 'index', 'exponent', 'checksum'].some((field) => field in fields),
    )
    .map((key) => ({ ...key, fields: { rid: sectionRids.get(key), ...key.fields } }));
}

const isWhole = ({ fields }: Draft) => [fields.rid, fields.index, fields.modulus, fields.exponent].every(Boolean);
