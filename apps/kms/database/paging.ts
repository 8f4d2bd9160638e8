import type { ObjectLiteral } from 'typeorm';
import type { Page, Paging } from '#api';
import { Problem } from '../problem.js';
import type { SelectQuery } from './access.js';

/** The value that a cursor stands for: a number when rows are ordered by `seq`, else text. */
export function readCursor(cursor: string, numeric: boolean): string {
  const value = Buffer.from(cursor, 'base64url').toString();
  if (numeric ? !/^\d{1,15}$/.test(value) : !/^[^\0]+$/.test(value)) {
    throw new Problem(400, 'invalid_cursor', 'The cursor is not the `next` of an earlier page.');
  }
  return value;
}

/** Makes a page of rows that were fetched with one to spare. */
export function toPage<Row, Item>(
  rows: Row[],
  limit: number,
  position: (row: Row) => unknown,
  view: (row: Row) => Item,
): Page<Item> {
  const last = rows.length > limit ? rows[limit - 1] : undefined;
  return {
    items: rows.slice(0, limit).map(view),
    next: last === undefined ? null : Buffer.from(String(position(last))).toString('base64url'),
  };
}

/** One page of a query: newest first by `seq`, or in rising order of any other unique column. */
export async function paginate<Row extends ObjectLiteral, Item>(
  query: SelectQuery<Row>,
  by: keyof Row & string,
  { limit, cursor }: Paging,
  view: (row: Row) => Item,
): Promise<Page<Item>> {
  const newestFirst = by === 'seq';
  const column = `${query.alias}.${by}`;
  if (cursor) {
    const after = readCursor(cursor, newestFirst);
    query.andWhere(newestFirst ? `${column} < CAST(:after AS bigint)` : `${column} > :after`, { after });
  }
  query.orderBy(column, newestFirst ? 'DESC' : 'ASC').limit(limit + 1);
  return toPage(await query.getMany(), limit, (row) => row[by], view);
}

/** The filters that were given. */
export function given<Filters extends object>(filters: Filters): Partial<Filters> {
  return Object.fromEntries(Object.entries(filters).filter(([, value]) => value !== undefined)) as Partial<Filters>;
}
