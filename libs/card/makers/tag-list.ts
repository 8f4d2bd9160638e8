/** The TLV lists in which readers report an EMV transaction. */
import { tagEnd } from '../tlv.js';

export interface ReportedTag {
  tag: string;
  value: Buffer;
  /** ID TECH marks a value in the first byte of a long length: `C1` if encrypted, `A1` if masked. */
  mark?: 'encrypted' | 'masked';
}

/** Binary output that was sent as hex or as Latin-1 characters; undefined for any other text. Half a byte is dropped. */
export function bytesOf(text: string): Buffer | undefined {
  if (!/[^\s\dA-F]/i.test(text)) return Buffer.from(text.replace(/\s+/g, ''), 'hex');
  return /[^\s!-~]/.test(text) && !/[\u0100-\uFFFF]/.test(text) ? Buffer.from(text, 'latin1') : undefined;
}

/** Every item, with those inside `templates` in their template's place. Undefined unless the bytes are whole items. */
export function readTagList(bytes: Buffer, templates: readonly string[]): ReportedTag[] | undefined {
  const items: ReportedTag[] = [];
  for (let at = 0; at < bytes.length;) {
    if (bytes[at] === 0) {
      at++;
      continue;
    }
    const lengthAt = tagEnd(bytes, at);
    const first = bytes[lengthAt];
    if (first === undefined) return undefined;
    const size = first < 0x80 ? 0 : first & 0x1f;
    const from = lengthAt + 1 + size;
    if (first >= 0x80 && (size < 1 || size > 2 || from > bytes.length)) return undefined;
    const to = from + (size ? bytes.readUIntBE(lengthAt + 1, size) : first);
    if (to > bytes.length) return undefined;

    const tag = bytes.toString('hex', at, lengthAt).toUpperCase();
    const mark = size && first & 0x40 ? 'encrypted' : size && first & 0x20 ? 'masked' : undefined;
    const isTemplate = !mark && templates.includes(tag);
    if (!isTemplate) items.push({ tag, value: bytes.subarray(from, to), mark });
    at = isTemplate ? from : to;
  }
  return items;
}

/** The first value under any of these tags that is not empty. */
export function valueOf(items: readonly ReportedTag[], ...tags: string[]): Buffer | undefined {
  return items.find(({ tag, value }) => value.length > 0 && tags.includes(tag))?.value;
}
