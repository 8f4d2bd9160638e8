import { IntakeError } from '../error.js';

export const MAX_COLUMNS = 256;

/** A row with at least one cell that is not empty. */
export interface TableRow {
  /** As the user sees it: the line of a text file or the row of a sheet. */
  row: number;
  cells: string[];
  /** The columns whose cells a spreadsheet holds as dates. */
  dates?: number[];
}

export interface Table {
  /** A sheet's name; a text file has none. */
  sheet?: string;
  /** Of a text file: what stands between its cells, and its code page if that was guessed. */
  delimiter?: string;
  codePage?: string;
  /** Reads from the top each time. */
  rows(): AsyncIterable<TableRow> | Iterable<TableRow>;
}

/** Drops invisible characters, outer spaces, and the `="007"` and `'007` that keep a spreadsheet from dropping zeros. */
export function cleanCell(cell: string): string {
  const text = cell
    .replace(/[\u00AD\u200B\u200E\u200F\u202A-\u202E\u2060\uFEFF]|(?:\u200C|\u200D)(?![\u0100-\uFFFF])/g, '')
    .replace(/[\u00A0\u2007\u202F\u3000]/g, ' ')
    .trim();
  const guarded = /^(?:="([^"]*)"|"([^"]*)"|'([^']*)'?)$/.exec(text);
  return guarded ? (guarded[1] ?? guarded[2] ?? guarded[3] ?? '').trim() : text;
}

/** A cell as a message may show it. */
export function quote(cell: string): string {
  const shown = cell.length > 40 ? `${cell.slice(0, 40)}...` : cell;
  return `"${shown.replace(/\p{C}/gu, '?')}"`;
}

export const unreadable = (message: string) => new IntakeError('manifest_unreadable', message);
export const tooLarge = (message: string) => new IntakeError('manifest_too_large', message);
export const tooWide = (row: number) =>
  tooLarge(`Row ${row} has more than ${MAX_COLUMNS} columns. List one device on each row.`);
