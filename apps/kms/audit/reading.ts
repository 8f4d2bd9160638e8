import type { Reader } from '../database/access.js';
import { select } from '../database/select.js';
import { conflict } from '../problem.js';
import { archiveDetail, archivedKind, type ArchiveDetail } from './archive-format.js';
import { eventColumns, groupColumns, sizeOf, type StoredRow } from './stored-rows.js';

export interface StoredHead {
  seq: number;
  hash: string;
  /** The highest `seq` that is really there, exactly. It differs from `seq` only after tampering. */
  last: string;
  /** Decryption events up to this one are in archive files. */
  archived: number;
}

export async function readHead(db: Reader): Promise<StoredHead> {
  const [head] = await select<StoredHead>(
    db,
    `SELECT seq::float8, hash, archived::float8,
            greatest((SELECT max(seq) FROM audit_events), (SELECT max(seq) FROM audit_groups), 0)::text AS last
     FROM audit_head`,
  );
  if (!head) throw new Error('The audit_head table is empty.');
  return head;
}

/** The first event at or after a time. Times never decrease along the chain, and the events of a commit share one. */
export async function firstSeqFrom(db: Reader, time: string): Promise<number> {
  const firstIn = (table: string, seq: string) =>
    `(SELECT min(${seq}) FROM ${table} WHERE time = (SELECT min(time) FROM ${table} WHERE time >= $1))`;
  const [row] = await select<{ seq: number | null }>(
    db,
    `SELECT least(${firstIn('audit_events', 'seq + 0')}, ${firstIn('audit_groups', 'seq - size + 1')})::float8 AS seq`,
    [new Date(time)],
  );
  return row?.seq ?? Number.MAX_SAFE_INTEGER;
}

/** The stored hash of an event that ends a commit. */
export async function hashAt(db: Reader, seq: number): Promise<string | undefined> {
  const sql = `SELECT hash FROM audit_events WHERE seq = $1
               UNION ALL SELECT upper(encode(hash, 'hex')) FROM audit_groups WHERE seq = $1`;
  return (await select<{ hash: string }>(db, sql, [seq]))[0]?.hash;
}

/** What the trail says of its archives, oldest first. Verification confirms it when it reaches these events. */
export async function readArchives(db: Reader, { archived }: Pick<StoredHead, 'archived'>): Promise<ArchiveDetail[]> {
  const sql = 'SELECT detail FROM audit_events WHERE kind = $1 ORDER BY seq';
  const rows = await select<{ detail: string }>(db, sql, [archivedKind]);
  return rows.flatMap(({ detail }) => archiveDetail(detail) ?? []).filter(({ last }) => last <= archived);
}

export const archivedMeanwhile = 'archived_meanwhile';

const eventsInPage = 1000;

/**
 * Every row after the event `after` and up to the head, in order, about a thousand events at a time. Archived
 * decryptions are left out, even before they have been deleted. Whoever owns the tables can drop their primary keys, so
 * a walk from the start assumes nothing of `seq`: it has no lower bound, and may be repeated or null.
 */
export async function* rowsUpTo(
  db: Reader,
  { last, archived }: Pick<StoredHead, 'last' | 'archived'>,
  after = 0,
): AsyncGenerator<StoredRow[]> {
  async function* rowsOf(columns: string, table: string, isArchived: string, count: number) {
    async function page(where: string, ...values: unknown[]) {
      const rows = await select<StoredRow>(
        db,
        `SELECT ${columns} FROM ${table} e WHERE ${where} ORDER BY e.seq FETCH FIRST ${count} ROWS WITH TIES`,
        values,
      );
      if ((await readHead(db)).archived === archived) return rows;
      throw conflict(archivedMeanwhile, 'Events were archived while the trail was being read. Try again.');
    }
    const upTo = `e.seq <= $1 AND (e.seq BETWEEN 1 AND $2 AND ${isArchived}) IS NOT TRUE`;
    const following = (seq: unknown) => page(`${upTo} AND e.seq > $3`, last, archived, seq);
    let rows = await (after > 0 ? following(after) : page(upTo, last, archived));
    for (; rows.length > 0; rows = await following(rows.at(-1)?.seq)) yield rows;
    if (after === 0) yield await page('e.seq IS NULL');
  }

  const sources = [
    rowsOf(eventColumns, 'audit_events', `kind LIKE 'card.%'`, eventsInPage),
    rowsOf(groupColumns, 'audit_groups', 'true', 500),
  ].map((pages) => ({ pages, rows: [] as StoredRow[] | undefined }));
  const placeOf = ({ rows }: (typeof sources)[number]) => Number(rows?.at(-1)?.seq ?? Infinity);
  let merged: StoredRow[] = [];
  let events = 0;
  for (;;) {
    for (const source of sources) {
      while (source.rows?.length === 0) source.rows = (await source.pages.next()).value?.toReversed();
    }
    const row = sources.reduce((a, b) => (!a.rows || placeOf(b) < placeOf(a) ? b : a)).rows?.pop();
    if (!row) break;
    merged.push(row);
    if ((events += sizeOf(row)) < eventsInPage) continue;
    yield merged;
    [merged, events] = [[], 0];
  }
  yield merged;
}
