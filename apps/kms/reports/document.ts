import type { ReportKind, Status } from '#api';

/** Lists are of names. Each format decides how to show a value; none interprets it. */
export type Value = string | number | boolean | Date | string[] | null;
export type Row = Record<string, Value>;

export interface Fact {
  /** Its name in JSON. */
  name: string;
  title: string;
  value: Value;
}

export interface Column {
  /** The member of a row, and its name in JSON. */
  name: string;
  title: string;
  /** Its share of the page. */
  width: number;
  /** Hex is compared digit by digit, and amounts by their size. */
  holds?: 'hex' | 'amount';
  /** A flat CSV writes it unmarked, for a program to read. Never for free text. */
  verbatim?: boolean;
}

export interface Rows {
  count: number;
  rows: AsyncIterable<Row> | Iterable<Row>;
}

export interface Table extends Rows {
  name: string;
  title: string;
  /** Said in place of no rows. */
  empty: string;
  columns: Column[];
}

/** What a kind of report has to say. */
export interface Content {
  title: string;
  facts: Fact[];
  tables: Table[];
  notes: string[];
}

export interface ReportDocument extends Content {
  id: string;
  kind: ReportKind;
  subject: string | null;
  environment: Status['environment'];
  madeAt: Date;
  /** Where the report came from, and where the trail stood. */
  origin: Fact[];
}

/** A row of the `batch-labels` report. Its lines are ready to print. */
export interface Label extends Row {
  serial: string;
  keys: string[];
  notes: string[];
}

export async function* labelsOf({ tables }: ReportDocument): AsyncGenerator<Label> {
  for (const { rows } of tables) for await (const row of rows) yield row as Label;
}

export const testNotice = 'TEST INSTALLATION: not evidence of production keys or devices';

export const fact = (name: string, title: string, value: Value): Fact => ({ name, title, value });

export const column = (name: string, title: string, width: number, holds?: Column['holds']): Column => ({
  name,
  title,
  width,
  holds,
});

export const listed = (rows: Row[]): Rows => ({ count: rows.length, rows });

/** "1 key", "1,200 keys". */
export const counted = (count: number, one: string, many = `${one}s`) =>
  `${count.toLocaleString('en-US')} ${count === 1 ? one : many}`;
