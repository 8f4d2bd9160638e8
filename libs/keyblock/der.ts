/** DER as a plain tree, over forge's reader and writer. CMS libraries do not read the forms that TR-34 peers send. */
import forge from 'node-forge';

export type Element = forge.asn1.Asn1;

export const TAG = {
  boolean: 0x01,
  integer: 0x02,
  bits: 0x03,
  octets: 0x04,
  null: 0x05,
  oid: 0x06,
  utf8: 0x0c,
  utcTime: 0x17,
  generalizedTime: 0x18,
  sequence: 0x30,
  set: 0x31,
  /** `[0]` around bytes, and `[0]`, `[1]` and `[3]` around elements. */
  bytes0: 0x80,
  context0: 0xa0,
  context1: 0xa1,
  context3: 0xa3,
} as const;

/** Thrown for bytes that are not the expected DER. Each caller turns it into its own message. */
export class Malformed extends Error {}

export function element(tag: number, content: Buffer | Element[]): Element {
  const value = Array.isArray(content) ? content : content.toString('latin1');
  return forge.asn1.create(tag & 0xc0, tag & 0x1f, Array.isArray(content), value);
}

export const sequence = (...parts: Element[]) => element(TAG.sequence, parts);
export const set = (...parts: Element[]) => element(TAG.set, parts);
export const octets = (bytes: Buffer) => element(TAG.octets, bytes);
export const integer = (value: number) => element(TAG.integer, Buffer.of(value));
export const nothing = () => element(TAG.null, Buffer.alloc(0));
export const oid = (id: string) => element(TAG.oid, Buffer.from(forge.asn1.oidToDer(id).getBytes(), 'latin1'));

/** UTCTime until 2049, and GeneralizedTime after it (RFC 5280 4.1.2.5). */
export function time(date: Date): Element {
  const digits = `${date.toISOString().replace(/\D/g, '').slice(0, 14)}Z`;
  return date.getUTCFullYear() < 2050
    ? element(TAG.utcTime, Buffer.from(digits.slice(2)))
    : element(TAG.generalizedTime, Buffer.from(digits));
}

export const encode = (tree: Element) => Buffer.from(forge.asn1.toDer(tree).getBytes(), 'latin1');

/** Takes only what encodes back to the same bytes, so that every part can be compared and digested as it was sent. */
export function decode(bytes: Buffer): Element {
  // The published types lack the options.
  const fromDer = forge.asn1.fromDer as unknown as (bytes: string, options: object) => Element;
  try {
    const tree = fromDer(bytes.toString('latin1'), { strict: true, parseAllBytes: true, decodeBitStrings: false });
    if (encode(tree).equals(bytes)) return tree;
  } catch {
    // Reported below.
  }
  throw new Malformed('it is not DER, or is cut short');
}

export const tagOf = (part: Element | undefined) => part && part.tagClass | (part.constructed ? 0x20 : 0) | part.type;

export const same = (a: Element | undefined, b: Element) => a !== undefined && encode(a).equals(encode(b));

export function partsOf(part: Element | undefined, tag: number, what: string, count?: number): Element[] {
  const parts = tagOf(part) === tag ? part?.value : undefined;
  if (Array.isArray(parts) && (count === undefined || parts.length === count)) return parts;
  throw new Malformed(`${what} is missing or has another form`);
}

export function bytesOf(part: Element | undefined, tag: number, what: string): Buffer {
  const bytes = tagOf(part) === tag ? part?.value : undefined;
  if (typeof bytes === 'string') return Buffer.from(bytes, 'latin1');
  throw new Malformed(`${what} is missing or has another form`);
}

export function timeOf(part: Element | undefined, what: string): Date {
  const short = tagOf(part) === TAG.utcTime;
  const text = bytesOf(part, short ? TAG.utcTime : TAG.generalizedTime, what).toString('latin1');
  const full = short ? `${text < '50' ? 20 : 19}${text}` : text;
  const date = new Date(full.replace(/^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)Z$/, '$1-$2-$3T$4:$5:$6Z'));
  if (!/^\d{14}Z$/.test(full) || Number.isNaN(date.getTime())) throw new Malformed(`${what} is not a time`);
  return date;
}

/** The primitive elements of a tree, in order. */
export const leavesOf = (tree: Element): Element[] =>
  Array.isArray(tree.value) ? tree.value.flatMap(leavesOf) : [tree];
