import { stringify } from 'csv-stringify/sync';
import { noticeOf, readable, type Fact, type ReportDocument, type Value } from '../document.js';

const formula = /^\s*[=+\-@＝＋－＠]|^[\t\r']/;
/** Where the list separator is a semicolon, a spreadsheet starts a new cell there, whatever the quotes. */
const formulaAfterSemicolon = /;(?=[\s"]*[=+\-@＝＋－＠'])/g;

const month = '(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?';
/** Text that a spreadsheet would turn into a number, date, time or truth value: `007`, `12E345`, `1-2`, `MAR1`. */
const convertible = new RegExp(
  String.raw`^([\d\s.,:/%$€£¥()-]+(e[+-]?\d+| ?[ap]m)?|(\d+[ /-]?)?${month}[ ./-]?\d+|\d+[ /-]?${month}|true|false)$`,
  'i',
);
/** Such a number is shown with the digits that it came with. */
const harmless = /^(0|[1-9]\d{0,10})$/;

/** An apostrophe keeps text as text. It shows in the cell, so nothing is changed unseen. */
function asText(text: string): string {
  const marked = formula.test(text) || (convertible.test(text) && !harmless.test(text)) ? `'${text}` : text;
  return marked.replace(formulaAfterSemicolon, ";'");
}

function cell(value: Value | undefined): string | number {
  if (value === null || value === undefined) return '';
  if (typeof value === 'number') return value;
  if (typeof value === 'boolean') return value ? 'yes' : 'no';
  if (value instanceof Date) return value.toISOString();
  return asText(Array.isArray(value) ? value.join(', ') : value);
}

const dialect = { record_delimiter: 'windows', quoted_match: /[;\t\r\n]/ } as const;

/** Sections with an empty row between them. Every row has the same number of fields, as RFC 4180 asks. */
export async function* writeCsv(document: ReportDocument): AsyncGenerator<string> {
  const width = Math.max(2, ...document.tables.map(({ columns }) => columns.length));
  const lines = (rows: (Value | undefined)[][]) =>
    stringify(
      rows.map((values) => Array.from({ length: width }, (_, at) => cell(values[at]))),
      dialect,
    );
  const pairs = (facts: Fact[]) => facts.map((fact) => [fact.title, readable(document, fact, fact.value)]);

  // Without the byte-order mark, Excel reads UTF-8 as the local code page.
  yield '\uFEFF';
  const notice = noticeOf(document.environment);
  yield lines([[document.title], ...(notice ? [[notice]] : [])]);
  yield lines([...(document.facility ? [['Facility', document.facility]] : []), ...pairs(document.facts)]);
  for (const { title, empty, columns, count, rows } of document.tables) {
    yield lines([[], [title], count === 0 ? [empty] : columns.map(({ title }) => title)]);
    let waiting: (Value | undefined)[][] = [];
    for await (const row of rows) {
      if (waiting.push(columns.map((column) => readable(document, column, row[column.name]))) < 500) continue;
      yield lines(waiting);
      waiting = [];
    }
    yield lines(waiting);
  }
  yield lines([[], ['Notes'], ...document.notes.map((note) => [note])]);
  yield lines([[], ['About this report'], ...pairs(document.origin)]);
}

/** Such as the terminal ID `00000101`. A program needs it as it is, and it cannot be a formula. */
const digits = /^[0-9A-F]+$/i;

/** One header row and then the rows, for a program to read: so there is no byte-order mark. */
export async function* writeFlatCsv({ tables }: ReportDocument): AsyncGenerator<string> {
  for (const { columns, rows } of tables) {
    yield stringify([columns.map(({ title }) => cell(title))], dialect);
    for await (const row of rows) {
      const cells = columns.map(({ name, verbatim }) => {
        const value = row[name];
        return typeof value === 'string' && (verbatim || digits.test(value)) ? value : cell(value);
      });
      yield stringify([cells], dialect);
    }
  }
}
