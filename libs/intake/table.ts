/** The reader of delimited text, for every kind of file. Each caller decides what the cells mean. */
import { CsvError, parse } from 'csv-parse/sync';

const CHUNK = 64 * 1024;
/** In order of preference, when they score the same. */
export const USUAL_SEPARATORS = ['\t', ';', ',', '|'];
/** As a separator, this stands for any run of two or more spaces. */
export const ALIGNED = '  ';

export interface TextRow {
  /** Both count from 1. They differ when a quoted cell holds a line break. */
  firstLine: number;
  lastLine: number;
  /** Unquoted. Trailing spaces are kept. */
  cells: string[];
}

export interface TableFault {
  kind: 'unclosed_quote' | 'row_too_long';
  /** Where reading stopped. */
  line: number;
  /** The last line of the last complete row; 0 if there was none. */
  lastGoodLine: number;
}

export interface TableOptions {
  separator: string;
  /** In bytes. */
  maxRowLength?: number;
  /** The rest of a wider row stays together, as one more cell. */
  maxColumns?: number;
  /** Makes the error to throw, in the caller's words. */
  refuse: (fault: TableFault) => Error;
}

/** The separator that Excel's `sep=;` line declares, if any, and the text with that line left empty. */
export function declaredSeparator(text: string): { separator?: string; body: string } {
  const start = text.length - text.trimStart().length;
  const match = /^\s*"?sep=(.)"?[,;\t ]*$/im.exec(text.slice(start, start + 64));
  if (match?.index !== 0) return { separator: match?.[1], body: text };
  const end = start + match[0].length;
  return { separator: match[1], body: text.slice(0, end).replace(/[^\n]/g, '') + text.slice(end) };
}

/** The candidate with the highest score. By default the candidates are tab, semicolon, comma and bar. */
export function bestSeparator(score: (separator: string) => number, candidates = USUAL_SEPARATORS): string {
  return candidates.reduce((best, other) => (score(other) > score(best) ? other : best));
}

/** The first 100 lines that are not blank. */
export function firstLines(text: string): string[] {
  const lines = text.slice(0, CHUNK).split('\n');
  return lines.filter((line) => line.trim()).slice(0, 100);
}

/**
 * Splits text with `\n` line ends into rows, skipping empty lines. It yields the rows of about 64 KiB at a time, so
 * that the caller of a large file can let other work run in between.
 *
 * @example
 * const refuse = ({ line }) => new Error(`Line ${line} cannot be read.`);
 * const rows = [...readTable('Serial;Store\n\nUIC0001;"North; 2"', { separator: ';', refuse })].flat();
 * rows[1]; // => { firstLine: 3, lastLine: 3, cells: ['UIC0001', 'North; 2'] }
 */
export function* readTable(text: string, options: TableOptions): Generator<TextRow[]> {
  const { separator, refuse } = options;
  const widths = firstLines(text).map((line) => line.split(separator, options.maxColumns ?? CHUNK).length);
  const usualWidth = widths.sort((a, b) => a - b)[widths.length >> 1] ?? 1;
  let linesDone = 0;
  let lastGoodLine = 0;
  let unfinished = '';
  for (let start = 0, end; start < text.length; start = end) {
    end = text.indexOf('\n', start + CHUNK) + 1 || text.length;
    const chunk = unfinished + normalise(text.slice(start, end), separator);
    const { rows, fault } = parseChunk(chunk, linesDone, usualWidth, options);
    lastGoodLine = rows.at(-1)?.lastLine ?? lastGoodLine;
    yield rows;
    if (fault && (fault.kind === 'row_too_long' || end === text.length)) throw refuse({ ...fault, lastGoodLine });

    // A quoted cell that is still open goes on in the next chunk, so its row is parsed again there.
    const lines = chunk.split('\n');
    const complete = fault ? Math.max(0, lastGoodLine - linesDone) : lines.length - 1;
    unfinished = lines.slice(complete).join('\n');
    linesDone += complete;
  }
}

function normalise(chunk: string, separator: string): string {
  // Spreadsheets export rows that were only formatted, by the million.
  const text = chunk.replace(/^[ ,;\t]{1,16384}$/gm, '');
  return separator === ALIGNED ? text.replace(/^ +/gm, '').replace(/ {2,}/g, '\t') : text;
}

/** The character between cells, once `normalise` has run. */
export const delimiterOf = (separator: string) => (separator === ALIGNED ? '\t' : separator);

function parseChunk(
  chunk: string,
  linesBefore: number,
  usualWidth: number,
  { separator, maxRowLength, maxColumns }: TableOptions,
): { rows: TextRow[]; fault?: Pick<TableFault, 'kind' | 'line'> } {
  const delimiter = delimiterOf(separator);
  // csv-parse builds an error object for every row that is not as wide as its first, which is slow when the first is a
  // title. So an empty row of the usual width goes in front.
  const leadingRow = `""${delimiter.repeat(usualWidth - 1)}\n`;
  const rows: TextRow[] = [];
  try {
    parse(leadingRow + chunk, {
      delimiter,
      record_delimiter: '\n',
      ltrim: true,
      relax_quotes: true,
      relax_column_count: true,
      skip_empty_lines: true,
      max_record_size: maxRowLength,
      ignore_last_delimiters: maxColumns && maxColumns + 1,
      on_record(cells, { lines }) {
        const lastLine = linesBefore + lines - 1;
        const breaks = cells.join('').split('\n').length - 1;
        if (lines > 1) rows.push({ firstLine: lastLine - breaks, lastLine, cells });
        return null;
      },
    });
    return { rows };
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    const kind = error.code === 'CSV_MAX_RECORD_SIZE' ? 'row_too_long' : 'unclosed_quote';
    return { rows, fault: { kind, line: linesBefore + Number(error.lines) - 1 } };
  }
}
