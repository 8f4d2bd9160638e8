import { limits, type Page } from '#api';
import { table, type Columns } from '../io/layout.js';
import type { Outcome } from '../io/output.js';
import { flag, integer, withDefault } from '../options.js';

export const listOptions = {
  limit: withDefault(integer('show at most this many', 1, 1_000_000), 100),
  all: flag('show every one'),
};

interface ListLimit {
  limit: number;
  all?: boolean;
}
type Pages<Row> = (paging: { limit: number; cursor?: string }) => Promise<Page<Row>>;

export async function collect<Row>({ limit, all }: ListLimit, pages: Pages<Row>) {
  const wanted = all ? Infinity : limit;
  const items: Row[] = [];
  let cursor: string | undefined;
  do {
    const page = await pages({ limit: Math.min(limits.page, wanted - items.length), cursor });
    items.push(...page.items);
    cursor = page.next ?? undefined;
  } while (cursor !== undefined && items.length < wanted);
  return { items, more: cursor !== undefined };
}

export async function listing<Row>(
  listLimit: ListLimit,
  pages: Pages<Row>,
  whenEmpty: string,
  columns: Columns<Row>,
): Promise<Outcome> {
  const json = await collect(listLimit, pages);
  if (json.items.length === 0) return { json, text: whenEmpty };
  return { json, text: [table(json.items, columns), json.more && 'There are more: add --all or --limit.'] };
}
