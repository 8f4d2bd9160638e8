import type { Setting } from './settings.js';

const NO_DECIMALS = [108, 152, 174, 262, 324, 352, 392, 410, 548, 600, 646, 704, 800, 950, 952, 953];
const THREE_DECIMALS = [48, 368, 400, 414, 434, 512, 788];

/**
 * The digits after the point in a currency, by its ISO 4217 number.
 *
 * @example
 * [840, 392].map(decimalsOfCurrency); // => [2, 0]
 */
export const decimalsOfCurrency = (currency: number) =>
  NO_DECIMALS.includes(currency) ? 0 : THREE_DECIMALS.includes(currency) ? 3 : 2;

export interface Amount {
  /** In major units. */
  value: string;
  /** How the file wrote it. `padded` is a tag's bytes, which are always minor units. */
  written: 'major' | 'minor' | 'padded';
  /** The other reading, where eight digits could be binary or decimal. */
  otherwise?: string;
}

function major(units: number, decimals: number): string {
  const digits = String(units).padStart(decimals + 1, '0');
  return decimals ? `${digits.slice(0, -decimals)}.${digits.slice(-decimals)}` : digits;
}

/** Reads a limit. Tag 9F1B is four bytes of binary, and the other tags are twelve decimal digits (EMV Book 3, Annex A). */
export function readAmount(text: string, field: string, setting: Setting, decimals: number): Amount | undefined {
  const isFloorLimit = setting.name === 'floorLimit';
  const amount = (units: number, written: Amount['written'], other = units): Amount | undefined =>
    units > (isFloorLimit ? 0xffffffff : 999_999_999_999)
      ? undefined
      : { value: major(units, decimals), written, otherwise: other === units ? undefined : major(other, decimals) };

  const [, whole, fraction = ''] = /^(\d{1,12})[.,](\d\d)$/.exec(text) ?? [];
  if (whole) return fraction.length === decimals ? amount(Number(whole + fraction), 'major') : undefined;
  const digits = /^(\w\w[ :])+\w\w$/.test(text) ? text.replace(/[ :]/g, '') : text;
  if (/^0x[0-9A-F]{1,8}$/i.test(digits)) return amount(Number(digits), 'padded');
  if (/^[0-9A-F]{8}$/i.test(digits) && !/^\d{1,2}E\d$/i.test(digits)) {
    const [binary, decimal] = [parseInt(digits, 16), Number(digits)];
    if (/[A-F]/i.test(digits) || setting.tag === '9F1B') return amount(binary, 'padded');
    // Verifone's limits are binary, like 9F1B.
    const isBinary = isFloorLimit || /ceiling|soft/i.test(field);
    if (digits.startsWith('0')) return isBinary ? amount(binary, 'padded', decimal) : amount(decimal, 'padded', binary);
  }
  if (!/^\d{1,12}$/.test(digits)) return undefined;
  // Under 9F1B, a shorter number could be binary that has lost its zeros.
  if (setting.tag === '9F1B' && digits.length !== 12 && Number(digits) > 9) return undefined;
  return amount(Number(digits), digits.startsWith('0') ? 'padded' : 'minor');
}
