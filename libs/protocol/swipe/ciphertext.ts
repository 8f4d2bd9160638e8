export const LONGEST_AFFIX = 5;

const HEX = /^[0-9a-f]+$/i;
const BASE64 = /^[A-Za-z0-9+/]+={0,2}$/;

function fromHex(text: string, blockBytes: number): Buffer | undefined {
  return text.length % (2 * blockBytes) === 0 && HEX.test(text) ? Buffer.from(text, 'hex') : undefined;
}

function fromBase64(text: string, blockBytes: number): Buffer | undefined {
  const size = Buffer.byteLength(text, 'base64');
  const whole = size > 0 && size % blockBytes === 0 && (text.length % 4 === 0 || !text.endsWith('='));
  return whole && text.length % 4 !== 1 && BASE64.test(text) ? Buffer.from(text, 'base64') : undefined;
}

/** Real base64 almost never has only hex digits, so damaged hex is not tried again as base64. */
function looksHex(field: string, longestTail: number): boolean {
  const core = field.slice(LONGEST_AFFIX, -longestTail);
  return core.length >= 22 ? core.replace(/[0-9a-f]/gi, '').length * 16 < core.length : /[0-9a-f]{16}/i.test(field);
}

/** A field that is whole cipher blocks in hex or base64, and nothing else. */
export function exactCiphertext(field: string, blockBytes: number): Buffer | undefined {
  if (field === '') return Buffer.alloc(0);
  return fromHex(field, blockBytes) ?? (looksHex(field, LONGEST_AFFIX) ? undefined : fromBase64(field, blockBytes));
}

/** Every way to read a field as ciphertext between an unknown prefix and suffix, longest prefix first. */
export function ciphertextReadings(field: string, blockBytes: number, longestTail = LONGEST_AFFIX): Buffer[] {
  const exact = exactCiphertext(field, blockBytes);
  if (exact) return [exact];
  if (field.length <= LONGEST_AFFIX + longestTail) return [Buffer.alloc(0)];

  const decode = looksHex(field, longestTail) ? fromHex : fromBase64;
  const readings: Buffer[] = [];
  for (let head = LONGEST_AFFIX; head >= 0; head--) {
    for (let tail = 0; tail <= longestTail; tail++) {
      const text = field.slice(head, field.length - tail);
      const reading = text.length % 4 === 0 ? decode(text, blockBytes) : undefined;
      if (reading) readings.push(reading);
    }
  }
  return readings;
}
