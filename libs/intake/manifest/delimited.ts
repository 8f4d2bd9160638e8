import { setImmediate } from 'node:timers/promises';
import {
  ALIGNED,
  bestSeparator,
  declaredSeparator,
  delimiterOf,
  firstLines,
  readTable,
  USUAL_SEPARATORS,
  type TableFault,
} from '../table.js';
import { isSerialHeading } from './layout.js';
import { cleanCell, MAX_COLUMNS, tooLarge, tooWide, unreadable, type Table, type TableRow } from './table.js';

const MAX_ROW_LENGTH = 64 * 1024;
const MAX_EMPTY_ROWS = 100_000;
/** More than any count of sampled lines. */
const HEADING_SCORE = 1000;

export function delimitedTable(text: string): Table {
  const { separator: declared, body } = declaredSeparator(text);
  const separator = declared ?? findSeparator(body);
  return { delimiter: delimiterOf(separator), rows: () => readRows(body, separator) };
}

/** Prefers a separator that gives a serial heading its own cell, and then the one that most lines have. */
function findSeparator(text: string): string {
  const lines = firstLines(text);
  const score = (separator: string) => {
    const rows = lines.map((line) => line.trim().split(separator)).filter((cells) => cells.length > 1);
    if (rows.some((cells) => cells.some((cell) => isSerialHeading(cleanCell(cell)))))
      return rows.length + HEADING_SCORE;
    return USUAL_SEPARATORS.includes(separator) ? rows.length : 0;
  };
  const usual = bestSeparator(score);
  return score(usual) > HEADING_SCORE ? usual : bestSeparator(score, [usual, ALIGNED, ':', '~', '^']);
}

const refuse = ({ kind, line, lastGoodLine }: TableFault) =>
  unreadable(
    kind === 'row_too_long'
      ? `A row near row ${line} is longer than 64 KiB, or has a quotation mark that is never closed.`
      : `A quotation mark after row ${lastGoodLine} is never closed. Close it or remove it.`,
  );

async function* readRows(text: string, separator: string): AsyncGenerator<TableRow> {
  const delimiter = delimiterOf(separator);
  let emptyRows = 0;
  for (const rows of readTable(text, { separator, maxRowLength: MAX_ROW_LENGTH, maxColumns: MAX_COLUMNS, refuse })) {
    for (const { lastLine: row, cells: raw } of rows) {
      const cells = raw.map(cleanCell);
      if (cells[MAX_COLUMNS]?.replaceAll(delimiter, '')) throw tooWide(row);
      if (raw.some((cell) => cell.includes('\n') && cell.includes(`${delimiter}"`))) {
        throw unreadable(`A stray quotation mark joins several rows, up to row ${row}. Remove it.`);
      }
      if (cells.some(Boolean)) yield { row, cells: cells.slice(0, MAX_COLUMNS) };
      else if (++emptyRows > MAX_EMPTY_ROWS) throw tooLarge('The manifest has more than 100,000 rows of empty values.');
    }
    await setImmediate();
  }
}
