/** ECMA-376 part 1, 18.8.30: the built-in formats that show a date or a time. */
const isBuiltInDate = (id: number) => (id >= 14 && id <= 22) || (id >= 27 && id <= 36) || (id >= 45 && id <= 47);

export interface NumberFormat {
  isDate: boolean;
  /** For a format of zeros and literals, such as `000000` or `"UIC"0000`: its literals, with null for each digit. */
  pattern?: (string | null)[];
}

export function numberFormat(id: number, code = ''): NumberFormat {
  const tokens: string[] = code.slice(0, 255).match(/"[^"]*"|\[[^\]]*\]|[\\_*].|General|./gi) ?? [];
  const end = tokens.indexOf(';');
  const positive = tokens.slice(0, end < 0 ? undefined : end).filter((token) => !/^[[_*]/.test(token));
  if (code ? positive.some((token) => /^[dmyhs]$/i.test(token)) : isBuiltInDate(id)) return { isDate: true };

  const digits = positive.filter((token) => token !== '#' && token !== ',');
  if (!digits.includes('0') || digits.some((token) => /^[.%?E$€£]$/i.test(token))) return { isDate: false };
  return { isDate: false, pattern: digits.map((token) => (token === '0' ? null : token.replace(/^\\|"/g, ''))) };
}

/** A number cell as text. A spreadsheet rounds past 15 digits, so such a number keeps its exponent form. */
export function showNumber(value: number, format: NumberFormat | undefined, since1904: boolean): string {
  if (format?.isDate && Math.abs(value) < 3e6) {
    const days = value - (since1904 ? 24_107 : 25_569);
    return new Date(Math.round(days * 86_400) * 1000).toISOString().replace(/(T00:00:00)?\.000Z$/, '');
  }
  if (Math.abs(value) >= 1e15) return value.toExponential().toUpperCase();
  if (!format?.pattern || !Number.isInteger(value) || value < 0) return String(Number(value.toPrecision(15)));

  const places = format.pattern.filter((token) => token === null).length;
  const digits = String(value).padStart(places, '0');
  let end = digits.length - places;
  let start = 0;
  return format.pattern.map((token) => token ?? digits.slice(start, (start = ++end))).join('');
}
