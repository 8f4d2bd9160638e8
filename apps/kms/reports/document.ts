import type { ReportKind } from '#api';
import type { Environment } from './room.js';

/** Lists are of names. Each format decides how to show a value; none interprets it. */
export type Value = string | number | boolean | Date | string[] | null;
export type Row = Record<string, Value>;

export interface Fact {
  /** Its name in JSON. */
  name: string;
  title: string;
  value: Value;
  holds?: 'people';
}

export interface Column {
  /** The member of a row, and its name in JSON. */
  name: string;
  title: string;
  /** Its share of the page. */
  width: number;
  /** Hex is compared digit by digit, and amounts by their size. People are user names, printed with their full names. */
  holds?: 'hex' | 'amount' | 'people';
  /** A PDF gives each item of a list its own line, to be read across with the lists beside it. */
  stacked?: boolean;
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
  /** A PDF prints it last, after the lines to sign. */
  appendix?: boolean;
}

/** A line to sign in a PDF. */
export interface Signature {
  /** Such as "Packed by". */
  role: string;
  /** A user name. Without one, the signer writes their name. */
  person?: string | null;
}

/** One of many small documents in a report, such as a device's certificate. In a PDF each starts a page. */
export interface Sheet {
  title: string;
  subject: string;
  facts: Fact[];
  tables: (Table & { rows: Row[] })[];
  signatures: Signature[];
}

/** What a kind of report has to say. */
export interface Content {
  title: string;
  facts: Fact[];
  tables: Table[];
  notes: string[];
  /** By default, whoever asked for the report and a reviewer. */
  signatures?: Signature[];
  /** They follow everything else. `name` is their member in JSON; a CSV cannot hold them. */
  sheets?: { name: string; count: number; items: AsyncIterable<Sheet> | Iterable<Sheet> };
}

export interface ReportDocument extends Content {
  id: string;
  kind: ReportKind;
  subject: string | null;
  environment: Environment;
  madeAt: Date;
  facility?: string | null;
  /** By user name. */
  fullNames?: ReadonlyMap<string, string>;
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

/** What marks the output of an installation that is not real. */
export const markOf = (environment: Environment) =>
  ({ test: 'TEST INSTALLATION', rehearsal: 'REHEARSAL', production: undefined })[environment];

export function noticeOf(environment: Environment): string | undefined {
  const mark = markOf(environment);
  return mark && `${mark}: not evidence of production keys or devices`;
}

export const fact = (name: string, title: string, value: Value): Fact => ({ name, title, value });

/** A fact whose value is a user name, or a list of them. */
export const people = (name: string, title: string, value: string | string[] | null): Fact => ({
  ...fact(name, title, value),
  holds: 'people',
});

/** A value as a person reads it. The user name stays beside a full name, because the trail knows only that. */
export function readable({ fullNames }: ReportDocument, { holds }: Pick<Column, 'holds'>, value: Value = null): Value {
  if (holds !== 'people') return value;
  const named = (user: string) => (fullNames?.has(user) ? `${fullNames.get(user)} (${user})` : user);
  if (typeof value === 'string') return named(value);
  return Array.isArray(value) ? value.map(named) : value;
}

export const appendix = (table: Table): Table => ({ ...table, appendix: true });

export const column = (name: string, title: string, width: number, holds?: Column['holds']): Column => ({
  name,
  title,
  width,
  holds,
});

export const stacked = (...terms: Parameters<typeof column>): Column => ({ ...column(...terms), stacked: true });

export const listed = (rows: Row[]) => ({ count: rows.length, rows });

/** "1 key", "1,200 keys". */
export const counted = (count: number, one: string, many = `${one}s`) =>
  `${count.toLocaleString('en-US')} ${count === 1 ? one : many}`;
