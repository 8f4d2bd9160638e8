/** What a manifest may hold by mistake, although it can be read. */
import { quote, type TableRow } from './table.js';

const MAX_ROWS_NAMED = 10;

/** Excel's errors in its common languages, a column too narrow for its number, and LibreOffice's errors. */
const SPREADSHEET_ERROR =
  /^(#(N\/[ABD]|NV|I\/T|Н\/Д|YOK|SAKNAS|GETTING_DATA|[¡¿]?\p{Lu}[\p{Lu}/0_. ]{1,20}[!?])|#{3,}|Err:\d{3})$/u;
const PLACEHOLDER = /^(n[/.]?a\.?|tb[acd]|end|eof|none|null|nil|nan|unknown|undefined|x{3,})$/i;

/**
 * Whether a cell holds a spreadsheet's error in place of a value.
 *
 * @example
 * ['#N/A', '#REF!', '#12'].map(isSpreadsheetError); // => [true, true, false]
 */
export const isSpreadsheetError = (cell: string) => SPREADSHEET_ERROR.test(cell);

export const isPlaceholder = (cell: string) => PLACEHOLDER.test(cell);

/** Two whole serials of one series, such as UIC0010-UIC0050, or any two numbers with dots between them. */
export function isRange(serial: string): boolean {
  const [, , first = '', last = ''] = /^([A-Z].*?)(\d+)(?:-+|_?to_?|\/)\1(\d+)$/i.exec(serial) ?? [];
  return (first.length === last.length && first < last) || /\d\.{2,}[A-Z]*\d/i.test(serial);
}

export const shapeOf = (cell = '') => cell.replace(/\d/g, '9').replace(/[a-z]/gi, 'A');

/** A code page is a guess, except where it gives the accents and signs of Western Europe between ASCII letters. */
const isDoubtful = (cell: string, codePage: string) =>
  codePage === 'windows-1252'
    ? /[^\0-\x7Fàâäçéèêëîïôöùûüßñáíóúãõåøæ€£–—‘’“”°º]|[^\0-\x7F]{3}/iu.test(cell)
    : /[^\0-\x7F]/.test(cell);

/** Gathers the warnings for one manifest. Each kind is reported for its first rows, and then counted. */
export class Doubts {
  private readonly kinds = new Map<string, { count: number; lines: string[] }>();
  private codePageNamed = false;

  /** `codePage` is the encoding of a text file, if it had to be guessed. */
  constructor(private readonly codePage?: string) {}

  checkValue(row: number, column: string, cell: string): void {
    if (!cell) return;
    if (isSpreadsheetError(cell)) {
      this.add('a spreadsheet error', row, `${quote(cell)} under ${column} is a spreadsheet error, not a value.`);
    } else if (column.endsWith('id') && isPlaceholder(cell)) {
      this.add('a placeholder', row, `${quote(cell)} under ${column} looks like a placeholder, not a value.`);
    } else if (cell.includes('\uFFFD')) {
      this.add('damaged text', row, `a character under ${column} could not be read. Save the file as UTF-8.`);
    } else if (this.codePage && !this.codePageNamed && isDoubtful(cell, this.codePage)) {
      this.codePageNamed = true;
      const guess = `the file is not UTF-8, and its code page is a guess: ${this.codePage} gives ${quote(cell)}.`;
      this.add('a guessed code page', row, `${guess} If that is wrong, save the file as UTF-8.`);
    }
  }

  /** Two stray quotation marks make valid CSV, in which the rows between them are one cell. */
  checkQuotes({ row, cells }: TableRow, serialColumn: number, delimiter: string): void {
    if (!cells.some((cell) => cell.includes('\n'))) return;
    const lines = cells.join(delimiter).split('\n');
    const shape = shapeOf(cells[serialColumn]);
    const serials = lines
      .map((line) => line.split(delimiter)[serialColumn]?.trim() ?? '')
      .filter((cell) => cell !== cells[serialColumn] && shapeOf(cell) === shape);
    if (serials.length === 0) return;
    const named = serials.slice(0, 3).map(quote).join(', ') + (serials.length > 3 ? ' and more' : '');
    this.add(
      'a stray quotation mark',
      row - lines.length + 1,
      `a quoted cell runs on to row ${row} and swallows lines that look like rows (${named}). ` +
        'Those readers are not listed. If they should be, remove the quotation marks.',
    );
  }

  checkSerials(rows: { row: number; serial: string }[]): void {
    const [first] = rows;
    const counts = rows.every(({ serial }, at) => /^(0?\d\d?|[1-9]\d*)\.?$/.test(serial) && Number(serial) === at + 1);
    if (first && (counts || rows.every(({ serial }) => /^[1-9]\d{0,2}$/.test(serial)))) {
      const listed = rows.slice(0, 3).map(({ serial }) => serial);
      const advice = 'If another column holds the serials, head it "Serial" and rename this one.';
      return this.add('row numbers', first.row, `the serials look like row numbers (${listed.join(', ')}). ${advice}`);
    }
    const oddities: [string, (serial: string) => boolean][] = [
      ['a placeholder', (serial) => !/[1-9]/.test(serial) && (!serial.includes('0') || /^0+$/.test(serial))],
      ['a range', (serial) => /^[A-Z]*\d+-[A-Z]*\d+$/i.test(serial)],
    ];
    for (const [kind, isOdd] of oddities) {
      const odd = rows.filter(({ serial }) => isOdd(serial));
      // A form that most serials have is the maker's own.
      if (odd.length > rows.length / 2) continue;
      for (const { row, serial } of odd) this.add(kind, row, `${quote(serial)} looks like ${kind}, not one serial.`);
    }
  }

  get warnings(): string[] {
    return [...this.kinds].flatMap(([kind, { count, lines }]) =>
      count > lines.length ? [...lines, `There are ${count - lines.length} more cases of ${kind}.`] : lines,
    );
  }

  private add(kind: string, row: number, text: string): void {
    const found = this.kinds.get(kind) ?? { count: 0, lines: [] };
    this.kinds.set(kind, found);
    if (++found.count <= MAX_ROWS_NAMED) found.lines.push(`Row ${row}: ${text}`);
  }
}
