/** BER-TLV as EMV Book 3 Annex B uses it. */
import { CardDataError } from './error.js';

export interface Tlv {
  /** Upper-case hex. */
  tag: string;
  value: Buffer;
  /** Present for constructed tags. When encoding, it takes the place of `value`. */
  children?: Tlv[];
}

export const MAX_DEPTH = 16;
const MAX_TAG_BYTES = 4;

function broken(offset: number, fault: string): CardDataError {
  return new CardDataError('bad_tlv', `The TLV item at byte ${offset} ${fault}.`);
}

function checkDepth(depth: number): void {
  if (depth > MAX_DEPTH) throw new CardDataError('tlv_too_deep', `TLV may be nested at most ${MAX_DEPTH} deep.`);
}

export function tagEnd(bytes: Buffer, start: number): number {
  let at = start + 1;
  if (((bytes[start] ?? 0) & 0x1f) !== 0x1f) return at;
  while ((bytes[at] ?? 0) & 0x80) at++;
  return at + 1;
}

/** UIC's FFFF8xxx tags have the constructed bit set, yet hold plain values (PM098 p. 100). */
function isConstructed(tag: string): boolean {
  return (parseInt(tag.slice(0, 2), 16) & 0x20) !== 0 && !tag.startsWith('FFFF8');
}

/** Reads the tag and length of the item at `start`, which must end by `limit`. */
export function readTlvHeader(bytes: Buffer, start: number, limit: number): { tag: string; from: number; to: number } {
  const lengthAt = tagEnd(bytes, start);
  if (lengthAt - start > MAX_TAG_BYTES) throw broken(start, `has a tag longer than ${MAX_TAG_BYTES} bytes`);
  if (lengthAt >= limit) throw broken(start, 'is cut off before its length');
  let length = bytes.readUInt8(lengthAt);
  let from = lengthAt + 1;
  if (length >= 0x80) {
    const size = length - 0x80;
    if (size < 1 || size > 4) throw broken(start, 'has a length form that EMV does not use');
    if (from + size > limit) throw broken(start, 'is cut off inside its length');
    length = bytes.readUIntBE(from, size);
    from += size;
  }
  if (from + length > limit) throw broken(start, `claims more than the ${limit - from} bytes that follow`);
  return { tag: bytes.toString('hex', start, lengthAt).toUpperCase(), from, to: from + length };
}

function parseList(bytes: Buffer, start: number, limit: number, depth: number): Tlv[] {
  const items: Tlv[] = [];
  let at = start;
  while (at < limit) {
    if (bytes[at] === 0) {
      at++;
      continue;
    }
    checkDepth(depth);
    const { tag, from, to } = readTlvHeader(bytes, at, limit);
    const value = bytes.subarray(from, to);
    items.push(isConstructed(tag) ? { tag, value, children: parseList(bytes, from, to, depth + 1) } : { tag, value });
    at = to;
  }
  return items;
}

/**
 * Parses a list of BER-TLV items, skipping `00` bytes around them. Values share memory with the input.
 *
 * @example
 * const [item] = parseTlv(Buffer.from('9F1A020840', 'hex'));
 * [item.tag, item.value.toString('hex')]; // => ['9F1A', '0840']
 */
export function parseTlv(bytes: Uint8Array): Tlv[] {
  return parseList(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length), 0, bytes.length, 1);
}

function encodeTag(tag: string): Buffer {
  const bytes = Buffer.from(tag, 'hex');
  if (!/^(?!00)([0-9A-F]{2}){1,4}$/i.test(tag) || tagEnd(bytes, 0) !== bytes.length) {
    throw new CardDataError('bad_tlv', 'A TLV tag must be one whole BER tag of 1 to 4 bytes in hex, such as 9F1A.');
  }
  return bytes;
}

function encodeLength(length: number): Buffer {
  if (length < 0x80) return Buffer.of(length);
  const size = Math.ceil(length.toString(16).length / 2);
  const bytes = Buffer.alloc(1 + size, 0x80 + size);
  bytes.writeUIntBE(length, 1, size);
  return bytes;
}

function encodeList(items: readonly Tlv[], depth: number): Buffer {
  return Buffer.concat(
    items.flatMap(({ tag, value, children }) => {
      checkDepth(depth);
      const content = children ? encodeList(children, depth + 1) : value;
      return [encodeTag(tag), encodeLength(content.length), content];
    }),
  );
}

/**
 * Encodes a list of items as BER-TLV, with the shortest form of each length.
 *
 * @example
 * encodeTlv([{ tag: '9F1A', value: Buffer.of(0x08, 0x40) }]).toString('hex'); // => '9f1a020840'
 */
export function encodeTlv(items: readonly Tlv[]): Buffer {
  return encodeList(items, 1);
}
