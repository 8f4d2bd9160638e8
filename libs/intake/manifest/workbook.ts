// Read by hand, as a stream, so that every size limit applies while the file is unpacked and not after it is in memory.
import { posix } from 'node:path';
import type { XmlVisitor } from '../xml.js';
import { Archive } from './archive.js';
import { numberFormat, showNumber, type NumberFormat } from './number-format.js';
import { cleanCell, MAX_COLUMNS, tooLarge, tooWide, unreadable, type Table, type TableRow } from './table.js';

const MAX_SHEETS = 50;
const MAX_ITEMS = 2_000_000;
const MAX_CELL_LENGTH = 64 * 1024;
const MAX_TEXT_LENGTH = 48 * 2 ** 20;

interface Workbook {
  archive: Archive;
  strings: string[];
  /** By style index. */
  formats: NumberFormat[];
  since1904: boolean;
}

export const isWorkbook = (bytes: Uint8Array) => Buffer.from(bytes.subarray(0, 4)).toString('hex') === '504b0304';

/** The visible sheets of an .xlsx file (ECMA-376 part 1, 18), with numbers shown as their formats pad them. */
export async function workbookTables(bytes: Uint8Array): Promise<Table[]> {
  const archive = await Archive.open(bytes);
  if (!archive.has('xl/workbook.xml')) {
    throw unreadable('The file is a zip archive but not an .xlsx workbook. Save the list as .xlsx or CSV.');
  }
  const sheets = new Map<string, string>();
  let since1904 = false;
  await archive.read('xl/workbook.xml', {
    open(element, { id = '', name = '', state = 'visible', date1904 }) {
      if (element === 'workbookPr') since1904 = date1904 === '1' || date1904 === 'true';
      if (element === 'sheet' && state === 'visible') sheets.set(id, name);
      if (sheets.size > MAX_SHEETS) throw tooLarge(`The workbook has more than ${MAX_SHEETS} sheets. Keep only one.`);
    },
  });
  const parts: { sharedStrings?: string; styles?: string } = {};
  const sheetNames = new Map<string, string | undefined>();
  await archive.read('xl/_rels/workbook.xml.rels', {
    open(_, { Id = '', Type = '', Target = '' }) {
      const path = posix.resolve('/xl', Target).slice(1);
      const kind = posix.basename(Type);
      if (kind === 'sharedStrings' || kind === 'styles') parts[kind] = path;
      if (kind === 'worksheet' && sheets.has(Id)) sheetNames.set(path, sheets.get(Id));
    },
  });
  const strings = parts.sharedStrings ? await readStrings(archive, parts.sharedStrings) : [];
  const formats = parts.styles ? await readFormats(archive, parts.styles) : [];
  const workbook = { archive, strings, formats, since1904 };
  return [...sheetNames].map(([path, sheet = '']) => ({ sheet, rows: () => readRows(workbook, path) }));
}

/** Gathers the text of `t` and `v` elements, leaving out phonetic guides. */
class CellText {
  private text = '';
  private total = 0;
  private inValue = false;
  private inGuide = false;

  mark(element: string, opens: boolean): void {
    if (element === 't' || element === 'v') this.inValue = opens;
    if (element === 'rPh') this.inGuide = opens;
  }

  add(text: string): void {
    if (!this.inValue || this.inGuide) return;
    this.text += text;
    this.total += text.length;
    if (this.text.length > MAX_CELL_LENGTH || this.total > MAX_TEXT_LENGTH) throw tooMuch();
  }

  take(): string {
    const text = this.text.replace(/_x([0-9A-F]{4})_/g, (_, code: string) => String.fromCharCode(parseInt(code, 16)));
    this.text = '';
    // A copy, since a slice would keep its whole chunk of XML alive.
    return Buffer.from(cleanCell(text)).toString();
  }
}

async function readStrings(archive: Archive, path: string): Promise<string[]> {
  const strings: string[] = [];
  const content = new CellText();
  await archive.read(path, {
    open: (element) => content.mark(element, true),
    text: (text) => content.add(text),
    close(element) {
      content.mark(element, false);
      if (element === 'si' && strings.push(content.take()) > MAX_ITEMS) throw tooMuch();
    },
  });
  return strings;
}

async function readFormats(archive: Archive, path: string): Promise<NumberFormat[]> {
  const custom = new Map<string, NumberFormat>();
  const formats: NumberFormat[] = [];
  let inCellStyles = false;
  await archive.read(path, {
    open(element, { numFmtId = '0', formatCode }) {
      if (element === 'numFmt') custom.set(numFmtId, numberFormat(Number(numFmtId), formatCode));
      if (element === 'cellXfs') inCellStyles = true;
      if (element === 'xf' && inCellStyles) formats.push(custom.get(numFmtId) ?? numberFormat(Number(numFmtId)));
      if (custom.size > 5000 || formats.length > 100_000) throw tooMuch();
    },
    close(element) {
      if (element === 'cellXfs') inCellStyles = false;
    },
  });
  return formats;
}

async function* readRows({ archive, strings, formats, since1904 }: Workbook, path: string): AsyncGenerator<TableRow> {
  const ready: TableRow[] = [];
  const content = new CellText();
  let current: TableRow = { row: 0, cells: [] };
  let cell: Record<string, string> = {};
  let column = -1;
  let isFormula = false;

  const endCell = () => {
    const { t: type = 'n', s: style = '0' } = cell;
    let text = content.take();
    if (!text && isFormula && type !== 'str') {
      throw unreadable(`Row ${current.row} has a formula with no result. Open the workbook and save it again.`);
    }
    if (text && type === 's') text = strings[Number(text)] ?? '#REF!';
    if (!text) return;
    if (column >= MAX_COLUMNS) throw tooWide(current.row);
    const format = type === 'n' ? formats[Number(style)] : undefined;
    if (type === 'n' && Number.isFinite(Number(text))) text = showNumber(Number(text), format, since1904);
    if (type === 'b') text = text === '1' ? 'TRUE' : 'FALSE';
    if (text.includes('\0')) throw unreadable(`Row ${current.row} has a NUL character in a cell. Remove it.`);
    if (type === 'd' || format?.isDate) (current.dates ??= []).push(column);
    while (current.cells.length < column) current.cells.push('');
    current.cells[column] = text.toWellFormed();
  };

  const visitor: XmlVisitor = {
    open(element, attributes) {
      content.mark(element, true);
      if (element === 'f') isFormula = true;
      if (element === 'row') {
        current = { row: Number(attributes.r) || current.row + 1, cells: [] };
        column = -1;
      }
      if (element === 'c') {
        cell = attributes;
        isFormula = false;
        column = columnOf(attributes.r) ?? column + 1;
      }
    },
    text: (text) => content.add(text),
    close(element) {
      content.mark(element, false);
      if (element === 'c') endCell();
      if (element === 'row' && current.cells.length) ready.push(current);
    },
  };
  const steps = archive.step(path, visitor, withoutEmptyCells);
  try {
    while (!(await steps.next()).done) yield* ready.splice(0);
  } finally {
    await steps.return(undefined);
  }
}

const EMPTY_ROWS =
  /(?:<(?:x:)?row r="[^<>]*>(?:(?<=\/>)|(?:\s*<(?:x:)?c [^<>]*>(?:(?<=\/>)|<\/(?:x:)?c>))*\s*<\/(?:x:)?row>))+/g;
/** A cell with no reference takes its column from the cell before it, which must then stay. */
const EMPTY_CELL = /<(?:x:)?c r="[^<>]*\/>(?=<(?:x:)?c r="|<\/)/g;

/** Formatting a whole column can write a million empty rows, and matching them is far quicker than parsing them. */
const withoutEmptyCells = (xml: string) => xml.replace(EMPTY_ROWS, '').replace(EMPTY_CELL, '');

function columnOf(reference = ''): number | undefined {
  const letters = /^[A-Z]{1,3}/.exec(reference)?.[0];
  return letters ? [...letters].reduce((sum, letter) => sum * 26 + letter.charCodeAt(0) - 64, 0) - 1 : undefined;
}

const tooMuch = () => tooLarge('The workbook holds too much text or too many styles. Save the list as CSV.');
