import { IntakeError } from '../error.js';
import { shapeOf } from './doubts.js';
import { quote, type TableRow } from './table.js';

/** Where a table keeps its devices. */
export interface Layout {
  /** Rows before this one are titles and the header. */
  firstRow: number;
  serialColumn: number;
  /** Each column's name, or empty for a column with no heading. A table with no header has no names. */
  names?: string[];
  warning?: string;
}

const SERIAL_HEADING = new RegExp(
  '^(device|reader|unit|product|terminal|item|hardware)?' +
    '(serials?(numbers?|nos?|num|nr|id)?|sn|ser(no|nr)|serien(nummer|nr)|(numero|no?)deserie|序列号|序號|シリアル番号)$',
);

/** Values that look like serials and are not: with them, a batch would refuse every reader. */
const OTHER_HEADING =
  /^((terminal|merchant|store|site|lane|location|part|model|order|asset)_?(ids?|numbers?|nos?|nr|codes?|tags?)|[tm]ids?|sku|imei)$/;

const DEVICE_HEADING = /^(reader|device|unit|hardware)s?(_?(id|number|no|nr))?$/;

/** "Terminal ID" and "terminalId" both become `terminal_id`. */
export function columnName(heading: string): string {
  const words = heading
    .normalize('NFKC')
    .replace(/(\p{Ll})(\p{Lu})/gu, '$1 $2')
    .toLowerCase()
    .match(/[\p{L}\p{M}\p{N}]+/gu);
  return words?.join('_') ?? '';
}

export function isSerialHeading(cell: string): boolean {
  if (cell.length > 48 || /\d/.test(cell)) return false;
  const letters = cell
    .replace(/\(.*\)/, '')
    .normalize('NFKD')
    .replace(/\P{L}/gu, '');
  return SERIAL_HEADING.test(letters.toLowerCase());
}

export const isSerial = (cell: string) => /^[A-Za-z0-9][A-Za-z0-9._/-]{0,63}$/.test(cell);

const DATE =
  /^(20\d\d-[01]\d-[0-3]\d|[0-3]?\d[/.][0-3]?\d[/.]20\d\d|\d\d?-(Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)(-\d\d)?)$/;

export const isDate = (cell: string) => DATE.test(cell);

/** In a column with no heading, a cell must hold a digit to count as a serial. */
const looksLikeSerial = (cell = '') => /\d/.test(cell) && /^[A-Za-z0-9][\w./+-]*$/.test(cell) && !isDate(cell);

/** The layout that a header among a table's first rows gives it, if there is one. */
export function headedLayout(head: TableRow[]): Layout | undefined {
  let header: TableRow | undefined;
  let serialColumn = -1;
  // A title can pass for a header, so the last one before the first device counts.
  for (const row of head) {
    const column = row.cells.findIndex(isSerialHeading);
    if (column >= 0) [header, serialColumn] = [row, column];
    else if (header && looksLikeSerial(row.cells[serialColumn])) break;
  }
  if (!header) return undefined;

  // "S/N" also heads a column that only numbers the rows.
  const { row: headerRow, cells: headings } = header;
  const below = head.filter(({ row }) => row > headerRow);
  const headed = (fits: (heading: string) => boolean) =>
    [...headings.keys()].filter((column) => fits(headings[column] ?? '') && !numbersRows(below, column));
  const serials = headed(isSerialHeading);
  if (serials.length > 1) {
    throw invalid(`Row ${header.row} has more than one column of serials. Keep one, and rename or remove the others.`);
  }
  const devices = serials.length > 0 ? [] : headed((heading) => DEVICE_HEADING.test(columnName(heading)));
  const substitute = devices.length === 1 ? devices[0] : undefined;
  const warning =
    substitute === undefined
      ? undefined
      : `Row ${header.row}: ${quote(headings[serialColumn] ?? '')} holds only row numbers, ` +
        `so the serials were taken from ${quote(headings[substitute] ?? '')}.`;
  serialColumn = serials[0] ?? substitute ?? serialColumn;
  const nameOf = (cell: string) => (columnName(cell) === 'serial' ? 'row_number' : columnName(cell));
  const names = headings.map((cell, column) => (column === serialColumn ? 'serial' : nameOf(cell)));
  const repeated = names.find((name, column) => name && names.indexOf(name) < column);
  if (repeated) throw invalid(`Row ${header.row} has two columns named ${quote(repeated)}. Rename one of them.`);
  return { firstRow: header.row + 1, serialColumn, names, warning };
}

function numbersRows(rows: TableRow[], column: number): boolean {
  const cells = rows.map(({ cells }) => cells[column] ?? '').filter(looksLikeSerial);
  return cells.length > 0 && cells.every((cell, at) => cell.replace(/^0|\.0*$/g, '') === String(at + 1));
}

/** With no header, only one column may look like serials, and what comes before them is a title. */
export function bareLayout(head: TableRow[]): Layout {
  const first = head.find(({ cells }) => !cells[0]?.startsWith('#') && cells.some(looksLikeSerial));
  const candidates = first?.cells.filter(looksLikeSerial) ?? [];
  const [serial] = candidates;
  if (!first || !serial || candidates.length > 1) {
    throw invalid(
      `Nothing in row ${(first ?? head[0])?.row} or above it says which column holds the serials. ` +
        'Add a header row that names it "Serial".',
    );
  }
  const serialColumn = first.cells.indexOf(serial);
  // A mistyped first serial must be reported like any other, not passed over as a title.
  const shape = (cell = '') => shapeOf(cell.replace(/[\W_]/g, ''));
  const start = head.find(({ cells }) => shape(cells[serialColumn]) === shape(serial)) ?? first;
  const above = head[head.indexOf(start) - 1];
  const heading = above?.cells[serialColumn] ?? '';
  if (OTHER_HEADING.test(columnName(heading))) {
    throw invalid(
      `The column under row ${above?.row} is headed ${quote(heading)}, not as serials. ` +
        'Add a column "Serial", or rename this one if it does hold the serial numbers of the readers.',
    );
  }
  return { firstRow: start.row, serialColumn };
}

const invalid = (message: string) => new IntakeError('manifest_invalid', message);
