import { decimalsOfCurrency, settingForTag } from '#card';
import { nearest, quote } from '../../../../profiles/document/error.js';
import { ValueError, type Review } from '../../../../profiles/document/review.js';
import type { Entry } from '../../../../profiles/document/yaml-tree.js';
import type { TagFormat, TagValues } from '../spec.js';
import { checkEncoded, encodeValue, readHex } from '../values.js';
import { describeTag, findTag, knownTags } from './dictionary.js';
import { fillTemplate, isTemplate, normaliseTemplate } from './template.js';

/** EMV Book 3, Annex B1, up to the four bytes of the maker's own tags. */
const BER_TAG = /^(?!00)((?![13579BDF]F)[0-9A-F]{2}|[13579BDF]F([89A-F][0-9A-F]){0,2}[0-7][0-9A-F])$/;
const ANY_HEX: TagFormat = { kind: 'hex', min: 0, max: 1024 };

/** Reads tags by name or number. `decimals` applies to amounts. */
export function readTags(review: Review, entries: Entry[], decimals: number): TagValues {
  const values: TagValues = {};
  const lines = new Map<string, number>();
  for (const entry of entries) {
    const known = findTag(entry.name);
    const tag = known?.tag ?? entry.name.toUpperCase();
    if (!BER_TAG.test(tag)) {
      const names = knownTags.map((candidate) => (/^[0-9A-F]+$/i.test(tag) ? candidate.tag : candidate.name));
      review.mistake(entry, `${quote(entry.name)} is not a tag's name or number. ${nearest(entry.name, names)}`);
      continue;
    }
    if (lines.has(tag)) review.mistake(entry, `${describeTag(tag)} is also set on line ${lines.get(tag)}.`);
    lines.set(tag, entry.line);
    if (!known) review.warn(entry, unknownTagWarning(tag));
    if (known?.format.kind === 'text' && known.name === entry.name) review.warnIfCut(entry, /^#(\S| \d)/);

    const format = known?.format ?? ANY_HEX;
    const value = review.value(entry, (text) =>
      known?.name === entry.name
        ? readValue(text, format.kind.endsWith('amount') ? { ...format, decimals } : format)
        : readByNumber(text, format, known?.name),
    );
    if (value !== undefined) values[tag] = value;
  }
  return Object.fromEntries(Object.entries(values).sort(([a], [b]) => (a < b ? -1 : 1)));
}

function unknownTagWarning(tag: string): string {
  const warning = `the tag ${tag} is not known, so its value is unchecked and a reader may drop it.`;
  const own = findTag(settingForTag(tag) ?? '');
  if (!own) return warning;
  return `${warning} This reader's equivalent is ${describeTag(own.tag)}; \`keyroom aid check\` converts a whole file.`;
}

function readValue(text: string, format: TagFormat): TagValues[string] {
  if (!isTemplate(text)) return encodeValue(text, format);
  const template = normaliseTemplate(text);
  // What surrounds the placeholders must fit beside the shortest value that a device could bring.
  const shortest = fillTemplate(template, () => '1');
  if (format.kind !== 'hex') encodeValue(shortest, format);
  else readHex(shortest.replace(/\s/g, '').padEnd(2 * format.max, '0'), format.max);
  return { template, format };
}

function readByNumber(text: string, format: TagFormat, name: string | undefined): TagValues[string] {
  const isText = format.kind === 'text' || format.kind === 'alphanumeric';
  if (isTemplate(text)) {
    if (format.kind.endsWith('amount')) throw new ValueError(`takes a template only under its name, ${name}.`);
    return readValue(text, format);
  }
  try {
    const hex = readHex(text, format.min, format.max);
    checkEncoded(hex, format);
    return hex;
  } catch (error) {
    if (!(error instanceof ValueError) || format.kind === 'hex') throw error;
    const form = isText ? 'text' : format.kind === 'digits' ? 'a number' : 'an amount';
    throw new ValueError(`${error.message} To write ${form}, use the name ${name}.`);
  }
}

/** The digits after the point that these tags give amounts, if they name a currency or its exponent. */
export function currencyDecimals(review: Review, entries: Entry[]): number | undefined {
  const numberOf = (tag: string) => {
    const entry = entries.find(({ name }) => findTag(name)?.tag === tag);
    if (typeof entry?.value !== 'string') return undefined;
    if (isTemplate(entry.value)) review.mistake(entry, `${entry.name} cannot be a template: amounts depend on it.`);
    const digits = entry.value.replace(/^0x|[\s:]/gi, '');
    return /^\d{1,4}$/.test(digits) ? Number(digits) : undefined;
  };
  const [exponent, currency] = [numberOf('5F36'), numberOf('5F2A')];
  if (exponent !== undefined && exponent <= 9) return exponent;
  return currency === undefined ? undefined : decimalsOfCurrency(currency);
}
