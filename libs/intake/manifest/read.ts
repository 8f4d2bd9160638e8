import { IntakeError, refuseOver } from '../error.js';
import { decodeTextFile } from '../text.js';
import { delimitedTable } from './delimited.js';
import { Doubts, isPlaceholder, isRange, isSpreadsheetError } from './doubts.js';
import { bareLayout, columnName, headedLayout, isDate, isSerial, isSerialHeading, type Layout } from './layout.js';
import { quote, tooLarge, unreadable, type Table, type TableRow } from './table.js';
import { isWorkbook, workbookTables } from './workbook.js';

export interface Manifest {
  /** The names of the columns other than the serial, in snake_case. */
  columns: string[];
  rows: ManifestRow[];
  /** What was read but may be a mistake, each with its row. Empty for a clean file. */
  warnings: string[];
}

export interface ManifestRow {
  /** The line of a text file or the row of a sheet. */
  row: number;
  serial: string;
  /** Has every name in `columns`; an empty cell is an empty string. */
  values: Record<string, string>;
}

const MAX_DEVICES = 200_000;
const MAX_OTHER_ROWS = 100_000;
const MAX_CELLS = 4_000_000;
const MAX_TEXT_LENGTH = 48 * 2 ** 20;
const MAX_FAULTS = 20;
const HEAD_ROWS = 100;

const TOTAL =
  /^(\d+ (devices|readers|units|pcs|items|rows)\b|((grand |sub[ -]?)?totals?|sum|summe|gesamt|count)(\s|:|$))/i;
const ROUNDED = /^\d+([.,]\d+E[+-]?|E[+-])\d+$/i;

/**
 * The devices of a packing list: delimited text, one serial on each line, or an .xlsx workbook.
 *
 * @example
 * const { rows } = await readManifest(Buffer.from('Serial;Terminal ID\nUIC0001;00000101'));
 * rows; // => [{ row: 2, serial: 'UIC0001', values: { terminal_id: '00000101' } }]
 */
export async function readManifest(bytes: Uint8Array): Promise<Manifest> {
  refuseOver(32, bytes, 'manifest');
  const { table, layout } = await chooseTable(await tablesOf(bytes));
  const manifest = await readDevices(table, layout);
  if (!manifest.rows.length) throw empty();
  return manifest;
}

async function tablesOf(bytes: Uint8Array): Promise<Table[]> {
  if (isWorkbook(bytes)) return workbookTables(bytes);
  const { text, codePage } = decodeTextFile(bytes);
  if (/^\s*(<[?!a-z]|\[?\s*\{|\[\s*")/i.test(text.slice(0, 256))) {
    throw unreadable('The file is XML, HTML or JSON. Save the list as .xlsx, CSV, or one serial on each line.');
  }
  return [{ ...delimitedTable(text), codePage }];
}

/** The one sheet with a header of serials, or else the one sheet that holds anything. */
async function chooseTable(tables: Table[]): Promise<{ table: Table; layout: Layout }> {
  const filled: { table: Table; head: TableRow[]; layout?: Layout }[] = [];
  for (const table of tables) {
    const head: TableRow[] = [];
    for await (const row of table.rows()) if (head.push(row) === HEAD_ROWS) break;
    if (head.length) filled.push({ table, head, layout: headedLayout(head) });
  }
  const headed = filled.filter(({ layout }) => layout);
  const [chosen, second] = headed.length ? headed : filled;
  if (!chosen) throw empty();
  if (second) {
    const names = [chosen, second].map(({ table }) => quote(table.sheet ?? '')).join(' and ');
    throw unreadable(`The sheets ${names} could both be the list. Put all devices on one sheet, under "Serial".`);
  }
  // A short list has been read whole, and its sheet may be long with empty rows.
  const table = chosen.head.length < HEAD_ROWS ? { ...chosen.table, rows: () => chosen.head } : chosen.table;
  return { table, layout: chosen.layout ?? bareLayout(chosen.head) };
}

async function readDevices(table: Table, layout: Layout): Promise<Manifest> {
  const { firstRow, serialColumn, names = [] } = layout;
  const columns = [...names.entries()].filter(([column, name]) => name && column !== serialColumn);
  const rows: ManifestRow[] = [];
  const rowOfSerial = new Map<string, number>();
  const faults: string[] = [];
  const doubts = new Doubts(table.codePage);
  let otherRows = 0;
  let textLength = 0;

  for await (const line of table.rows()) {
    const { row, cells } = line;
    if (row < firstRow || isNonDeviceRow(line, layout, rows.length + faults.length)) {
      if (++otherRows > MAX_OTHER_ROWS) throw tooLarge('The manifest has more than 100,000 rows that list no device.');
      continue;
    }
    const serial = cells[serialColumn] ?? '';
    const earlier = rowOfSerial.get(serial.toUpperCase());
    const fault = earlier ? `the serial ${quote(serial)} is also in row ${earlier}.` : faultIn(line, layout, table);
    if (fault) {
      if (faults.push(`Row ${row}: ${fault}`) > MAX_FAULTS) break;
      continue;
    }
    rowOfSerial.set(serial.toUpperCase(), row);
    const values: Record<string, string> = {};
    for (const [column, name] of columns) {
      const value = (values[name] = cells[column] ?? '');
      textLength += value.length;
      doubts.checkValue(row, name, value);
    }
    if (table.delimiter) doubts.checkQuotes(line, serialColumn, table.delimiter);
    if (rows.push({ row, serial, values }) > MAX_DEVICES) {
      throw tooLarge('The manifest lists more than the limit of 200,000 devices. Split it into several batches.');
    }
    if (rows.length * columns.length > MAX_CELLS || textLength > MAX_TEXT_LENGTH) {
      throw tooLarge('The manifest has more than 4,000,000 cells or 48 MiB of text. Remove the unused columns.');
    }
  }
  if (faults.length > MAX_FAULTS) faults[MAX_FAULTS] = 'More rows have faults.';
  if (faults.length) throw new IntakeError('manifest_invalid', faults.join('\n'));
  doubts.checkSerials(rows);
  const warnings = [...(layout.warning ? [layout.warning] : []), ...doubts.warnings];
  return { columns: columns.map(([, name]) => name), rows, warnings };
}

/** A comment, a rule, a total, or the header again at the top of a page. */
function isNonDeviceRow({ cells }: TableRow, { serialColumn, names, warning }: Layout, devicesSoFar: number): boolean {
  const serial = cells[serialColumn] ?? '';
  if (isSerialHeading(serial) || (warning && cells.some(isSerialHeading))) {
    return cells.every((cell, column) => column === serialColumn || columnName(cell) === (names?.[column] ?? ''));
  }
  if (!isSerial(serial) && (/^#(\s|$)/.test(cells[0] ?? '') || cells.every((cell) => /^[-=_+: ]*$/.test(cell)))) {
    return true;
  }
  if (TOTAL.test(serial)) return true;
  // A store may be called Total, so beside that word the serial's cell must be empty or a count.
  const isCount = /^[1-9]\d*$/.test(serial) && Number(serial) <= devicesSoFar;
  return (isCount || !serial) && TOTAL.test(cells.find((cell, column) => cell && column !== serialColumn) ?? '');
}

function faultIn({ cells, dates }: TableRow, { serialColumn, names }: Layout, table: Table): string | undefined {
  const serial = cells[serialColumn] ?? '';
  const retype = 'Format the column as text and enter the serials again from their source.';
  if (!serial) return 'there is no serial. Add it or remove the row.';
  if (dates?.includes(serialColumn) || isDate(serial))
    return `a spreadsheet has turned the serial into a date. ${retype}`;
  if (ROUNDED.test(serial) || /^\d+\.0+$/.test(serial)) {
    return `a spreadsheet has turned the serial into the number ${quote(serial)}, and digits may be lost. ${retype}`;
  }
  if (isSerialHeading(serial)) return 'a second header has other columns than the first. Make them the same.';
  if (isSpreadsheetError(serial)) return `${quote(serial)} is a spreadsheet error, not a serial. Correct its formula.`;
  if (isPlaceholder(serial)) return `${quote(serial)} is a placeholder, not a serial. Fill it in or remove the row.`;
  if (isRange(serial)) return `${quote(serial)} is a range. List each serial on its own row.`;
  if (!isSerial(serial)) {
    return `${quote(serial)} is not a serial, which has up to 64 letters, digits and . _ / - with no spaces.`;
  }
  if (names && table.sheet === undefined && cells.slice(names.length).some(Boolean)) {
    return 'there are more cells than the header has. Put a value that holds the separator in quotation marks.';
  }
  const others = names
    ? []
    : cells.filter((cell) => cell !== serial && isSerial(cell) && /\d/.test(cell) && !isDate(cell));
  return others.length ? 'more than one cell could be a serial. Add a header row that names the columns.' : undefined;
}

const empty = () =>
  new IntakeError('manifest_empty', 'The manifest lists no devices. Put one serial on each row, under "Serial".');
