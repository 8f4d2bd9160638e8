import { ValueError } from '../../../profiles/document/review.js';
import type { TagFormat } from './spec.js';

/** The bytes, in hex, of a value as a person writes it. */
export function encodeValue(text: string, format: TagFormat): string {
  const { kind, min, max } = format;
  if (kind === 'hex') return readHex(text, min, max);
  if (kind === 'text' || kind === 'alphanumeric') {
    if (kind === 'alphanumeric' && !/^[A-Za-z0-9]*$/.test(text)) throw new ValueError('takes only letters and digits.');
    if (/[^ -~]/.test(text)) throw new ValueError('takes only ASCII text: no accents or control characters.');
    if (!text || text.length > max) throw new ValueError(`takes 1 to ${max} characters, and has ${text.length}.`);
    return Buffer.from(text.padEnd(min), 'latin1').toString('hex').toUpperCase();
  }
  if (kind === 'digits') {
    if (!text && min === 0) return '';
    const digits = text.trim();
    if (!/^\d+$/.test(digits) || digits.length > 2 * max) throw new ValueError(`takes up to ${2 * max} digits.`);
    return digits.padStart(2 * max, '0');
  }
  const units = minorUnits(text.trim(), format.decimals ?? 2).toString(kind === 'amount' ? 10 : 16);
  if (units.length > 2 * max) throw new ValueError('is too large an amount.');
  return units.toUpperCase().padStart(2 * max, '0');
}

export function readHex(text: string, min: number, max = min): string {
  const digits = text.trim().replace(/^0x|[\s:]/gi, '');
  const bad = digits.search(/[^0-9a-f]/i);
  if (bad >= 0) throw new ValueError(`must be hex, and character ${bad + 1} is not a hex digit.`);
  if (digits.length % 2 || digits.length < 2 * min || digits.length > 2 * max) {
    const size = min === max ? `${2 * min}` : `an even number from ${2 * min} to ${2 * max}`;
    throw new ValueError(`has ${digits.length} hex digits, and needs ${size}.`);
  }
  return digits.toUpperCase();
}

/** Checks bytes given in hex against the format of their tag. */
export function checkEncoded(hex: string, { kind }: TagFormat): void {
  if ((kind === 'digits' || kind === 'amount') && /\D/.test(hex)) throw new ValueError('takes only the digits 0 to 9.');
  const pattern = { text: /^[ -~]*\0*$/, alphanumeric: /^[A-Za-z0-9]*[ \0]*$/ };
  if ((kind === 'text' || kind === 'alphanumeric') && !pattern[kind].test(Buffer.from(hex, 'hex').toString('latin1'))) {
    throw new ValueError(`must be the hex of ${kind === 'text' ? 'ASCII text' : 'letters and digits'}.`);
  }
}

/** Leading zeros mark a value that is already in minor units, and `1,000` could be one or a thousand. */
function minorUnits(text: string, decimals: number): bigint {
  const [, whole, fraction = ''] = /^(0|[1-9]\d{0,12})(?:(?:\.|,(?!\d{3}))(\d{1,3}))?$/.exec(text) ?? [];
  if (!whole || fraction.length > decimals) {
    throw new ValueError(`must be an amount such as ${(50).toFixed(decimals)}, with no symbol or thousands separator.`);
  }
  return BigInt(whole + fraction.padEnd(decimals, '0'));
}
