const MONTHS = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec'];
/** Lists write "never" as 2099, 2999 or 9999. */
const PLACEHOLDER_YEAR = 2099;
const NONE = /^([0\-/. –—]*|9{6,8}|n\/?a|none|null|never|tb[ad]|unknown)$/;

type Parts = [year: string, month: string, day?: string];

/** Every ISO date that the text could mean; null stands for no expiry. Empty if it is not a date. */
export function expiryReadings(written: string, monthFirst = false): (string | null)[] {
  if (written.length > 60) return [];
  const text = written
    .normalize('NFKC')
    .toLowerCase()
    .replace(/^[\s'"=]+|[\s'"]+$/g, '')
    .replace(/[t ,]+\d\d?:\d\d.*$/, '');
  if (NONE.test(text)) return [null];
  const dates = (/^\d+$/.test(text) ? compact(text, monthFirst) : separated(text)).flatMap(isoDate);
  const real = [...new Set(dates.filter((date) => Number(date.slice(0, 4)) < PLACEHOLDER_YEAR))];
  return real.length || !dates.length ? real : [null];
}

function compact(digits: string, monthFirst: boolean): Parts[] {
  // A spreadsheet drops a leading zero.
  const text = digits.length % 2 ? `0${digits}` : digits;
  const [a = '', b = '', c = '', d = ''] = text.match(/../g) ?? [];
  if (text.length === 8) {
    const readings: Parts[] = [
      [a + b, c, d],
      [c + d, a, b],
    ];
    return monthFirst ? readings : [...readings, [c + d, b, a]];
  }
  if (digits.length === 5 && Number(digits) > 36_525 && Number(digits) < 73_051) {
    const [year = '', month = '', day] = new Date((Number(digits) - 25_569) * 86_400_000).toISOString().split(/[-T]/);
    return [
      [year, month, day],
      [a, b, c],
    ];
  }
  if (text.length === 6) return isoDate([a, b, c]).length ? [[a, b, c]] : [[c, a, b]];
  if (text.length !== 4) return [];
  return [
    [a, b],
    [b, a],
  ];
}

function separated(text: string): Parts[] {
  const tokens = text.replace(/(\d)(st|nd|rd|th)\b/, '$1').match(/\d+|[a-z]+/g) ?? [];
  const numbers = tokens.filter((token) => /\d/.test(token));
  const [a = '', b = '', c = ''] = numbers;
  const month = MONTHS.findIndex((name) => tokens.some((token) => token.startsWith(name))) + 1;
  if (month) {
    if (numbers.length === 1) return [[a, `${month}`]];
    return numbers.length === 2 ? [a.length === 4 ? [a, `${month}`, b] : [b, `${month}`, a]] : [];
  }
  if (numbers.length !== tokens.length || numbers.length > 3) return [];
  if (numbers.length === 2) return [a.length === 4 ? [a, b] : [b, a]];
  if (a.length === 4) return [[a, b, c]];
  const readings: Parts[] = [[c, b, a]];
  if (!text.includes('.')) readings.push([c, a, b]);
  if (text.includes('-') && c.length === 2) readings.push([a, b, c]);
  return readings;
}

/** A month with no day runs to its end. */
function isoDate([yearText, monthText, dayText]: Parts): string[] {
  const year = Number(yearText) + (yearText.length === 2 ? 2000 : 0);
  const month = Number(monthText);
  if (year < 1990 || year > 9999 || month < 1 || month > 12) return [];
  const lastDay = new Date(Date.UTC(year, month, 0)).getUTCDate();
  const day = dayText === undefined ? lastDay : Number(dayText);
  return day >= 1 && day <= lastDay ? [new Date(Date.UTC(year, month - 1, day)).toISOString().slice(0, 10)] : [];
}
