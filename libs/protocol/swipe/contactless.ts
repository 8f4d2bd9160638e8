import { hexOf } from '../bytes.js';
import { ProtocolError } from '../error.js';

/** In the order of their type digits (PM098 p. 40). */
const schemes = ['mchip', 'magstripe', 'amex', 'visa', 'interac', 'discover'] as const;

type Scheme = (typeof schemes)[number];

/** PM098 pp. 42, 44. The other schemes' layouts are unknown. */
const layouts: Partial<Record<Scheme, string[]>> = {
  mchip: `cvm 9F26 9F10 9F37 9F36 95 9B 9A 9C 9F02 5F2A 82 9F1A 9F03 9F33 9F35
    84 9F09 9F1E 9F16 9F41 9F27 9F34 9F53 5A 5F24 57 9F6E 50 9F12 9F11 5F34`.split(/\s+/),
  visa: `9F26 9F10 9F37 9F36 9F66 95 9B 9A 9F02 5F2A 82 9F1A 9F03 9F33 9F35 9F09
    9F1E 9F16 5F34 9F40 9F6E 9F7C 57 5A 5F20 5F24 9C 9F5D 9F68 9F6C 9F6B 9F51
    9F17 9F78 9F79 9F6D 9F54 posEntryMode terminalEntryCapability`.split(/\s+/),
};

const otherFields = ['cvm', 'posEntryMode', 'terminalEntryCapability'] as const;

/** The reader gives 9F12 as text; the other two are accepted as text or as hex. */
const textTags = ['9F12', '50', '5F20'];

export interface ContactlessTrack extends Partial<Record<(typeof otherFields)[number], string>> {
  scheme: Scheme;
  /** Two characters whose meanings are unknown. */
  result: string;
  /** Values in hex by EMV tag, without the absent ones. 57, 5A and 9F6B hold the card number; 5F20 the name. */
  tags: Record<string, string>;
}

const malformed = (why: string) => new ProtocolError('bad_track', `The contactless track 3 ${why}.`);

/** Undefined when the text is not a contactless track 3. A scheme whose layout is unknown gives no tags. */
export function parseContactlessTrack(track: string): ContactlessTrack | undefined {
  const [, type, result, data] = /^\+([0-5])([0-9A-Fa-f]{2})(=[ ->@-~]*|)\?/.exec(track) ?? [];
  const scheme = schemes[Number(type)];
  if (!scheme || !result || data === undefined) return undefined;
  const parsed: ContactlessTrack = { scheme, result, tags: {} };
  const layout = layouts[scheme];
  if (!layout) return parsed;

  const values = data.split('=').slice(1);
  if (values.length !== layout.length) throw malformed(`has ${values.length} fields, not ${layout.length}`);
  layout.forEach((name, at) => {
    const value = values[at];
    if (!value) return;
    const other = otherFields.find((field) => field === name);
    const isHex = /^[0-9A-F]+$/i.test(value);
    const isText = textTags.includes(name) && (name === '9F12' || !isHex || value.length % 2 === 1);
    if (other) parsed[other] = value;
    else if (isText) parsed.tags[name] = hexOf(Buffer.from(value, 'latin1'));
    else if (isHex) parsed.tags[name] = value.toUpperCase() + (value.length % 2 ? 'F' : '');
    else throw malformed(`has a value for tag ${name} that is not hex`);
  });
  return parsed;
}

export function formatContactlessTrack(track: ContactlessTrack): string {
  const values = (layouts[track.scheme] ?? []).map((name) => {
    const other = otherFields.find((field) => field === name);
    const value = (other ? track[other] : track.tags[name]) ?? '';
    return `=${name === '9F12' ? Buffer.from(value, 'hex').toString('latin1') : value}`;
  });
  return `+${schemes.indexOf(track.scheme)}${track.result}${values.join('')}?`;
}
