import type { AuditEvent, Page, Paging } from '#api';
import type { Reader } from '../database/access.js';
import { readCursor, toPage } from '../database/paging.js';
import { select } from '../database/select.js';
import { hashedText, hashOf, isCanonical, isWellFormed, type StoredEvent } from './chain.js';

/**
 * Different stored values must never be read as the same text, or one could be changed into the other unnoticed. The
 * usual form of a time has neither an era nor microseconds, so any time that needs them is given as PostgreSQL writes
 * it.
 */
const selectEvents = `
  SELECT seq::text,
         CASE WHEN time >= '0001-01-01Z' AND time < 'infinity' AND time = time::timestamptz(3)
              THEN to_char(time AT TIME ZONE 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"') ELSE time::text END AS time,
         kind, outcome, actor, station, device, key, kcv, merchant, batch, request_id AS "requestId", detail, prev, hash,
         signs, signature
  FROM audit_events e`;

type Row = Omit<StoredEvent, 'seq'> & { seq: string | null };

/**
 * A `seq` that a number cannot hold exactly becomes NaN, and a detail that is not canonical a string. Neither verifies.
 */
function storedEvent(row: Row): StoredEvent {
  const seq = Number(row.seq);
  const detail = isCanonical(row.detail) ? row.detail : JSON.stringify(row.detail);
  return { ...row, seq: String(seq) === row.seq ? seq : NaN, detail };
}

export interface EventFilters {
  device?: string;
  key?: string;
  actor?: string;
  batch?: string;
  merchant?: string;
  kind?: string;
  reference?: string;
  from?: string;
  to?: string;
  show?: 'history' | 'decryptions';
}

/** These match the two partial indexes on `device`, so a history is read without touching decryptions. */
const halves = { history: `kind NOT LIKE 'card.%'`, decryptions: `kind LIKE 'card.%'` };

/** This matches the index `audit_references`. It gives the reference as JSON. */
const referenceOf = String.raw`substring(detail from '"reference":("(?:[^"\\]|\\.)*")')`;

/** One page of events, newest first. A row outside the chain, or that does not match its own hash, is not an event. */
export async function searchEvents(
  db: Reader,
  filters: EventFilters,
  { limit, cursor }: Paging,
): Promise<Page<AuditEvent>> {
  const values: unknown[] = [];
  const bind = (value: unknown) => `$${values.push(value)}`;
  const conditions = ['e.seq BETWEEN 1 AND (SELECT seq FROM audit_head)'];
  for (const column of ['device', 'key', 'actor', 'batch', 'merchant', 'kind'] as const) {
    if (filters[column] !== undefined) conditions.push(`${column} = ${bind(filters[column])}`);
  }
  if (filters.reference !== undefined) {
    conditions.push(`detail LIKE '%"reference":%'`, `${referenceOf} = ${bind(JSON.stringify(filters.reference))}`);
  }
  if (cursor) conditions.push(`e.seq < ${bind(readCursor(cursor, true))}`);
  if (filters.from) conditions.push(`e.seq >= ${bind(await firstSeqFrom(db, filters.from))}`);
  if (filters.to) conditions.push(`e.seq < ${bind(await firstSeqFrom(db, filters.to))}`);

  const deviceParts = filters.show ? [halves[filters.show]] : Object.values(halves);
  const queries = (filters.device === undefined ? ['true'] : deviceParts).map(
    (part) => `(${selectEvents} WHERE ${conditions.join(' AND ')} AND ${part} ORDER BY e.seq DESC LIMIT ${limit + 1})`,
  );
  const rows = (await select<Row>(db, queries.join(' UNION ALL '), values)).map(storedEvent);
  const { items, next } = toPage(
    rows.sort((a, b) => b.seq - a.seq),
    limit,
    ({ seq }) => seq,
    (event) => event,
  );
  const intact = items.filter((event) => isWellFormed(event) && hashOf(hashedText(event)) === event.hash);
  return { items: intact.map(eventView), next };
}

/** Times never decrease along the chain, so a time can be turned into a `seq`. */
async function firstSeqFrom(db: Reader, time: string): Promise<number> {
  const [row] = await select<{ seq: number | null }>(
    db,
    `SELECT min(seq + 0)::float8 AS seq FROM audit_events
     WHERE time = (SELECT min(time) FROM audit_events WHERE time >= $1)`,
    [new Date(time)],
  );
  return row?.seq ?? Number.MAX_SAFE_INTEGER;
}

function eventView({ detail, signs, signature, ...event }: StoredEvent): AuditEvent {
  return {
    ...event,
    detail: JSON.parse(detail) as AuditEvent['detail'],
    signs: signs ?? undefined,
    signature: signature ?? undefined,
  };
}

export interface StoredHead {
  seq: number;
  hash: string;
  /** The highest `seq` that is really there, exactly. It differs from `seq` only after tampering. */
  last: string;
}

export async function readHead(db: Reader): Promise<StoredHead> {
  const [head] = await select<StoredHead>(
    db,
    'SELECT seq::float8, hash, (SELECT coalesce(max(seq), 0)::text FROM audit_events) AS last FROM audit_head',
  );
  if (!head) throw new Error('The audit_head table is empty.');
  return head;
}

/**
 * Every row up to `last`, in order, a bounded number at a time. Whoever owns the table can drop its primary key, so
 * this assumes nothing of `seq`: it has no lower bound, and may be repeated or null.
 */
export async function* eventsUpTo(db: Reader, last: string): AsyncGenerator<StoredEvent[]> {
  const page = (where: string, ...values: unknown[]) =>
    select<Row>(db, `${selectEvents} WHERE ${where} ORDER BY e.seq FETCH FIRST 1000 ROWS WITH TIES`, values);
  let rows = await page('e.seq <= $1', last);
  while (rows.length > 0) {
    yield rows.map(storedEvent);
    rows = await page('e.seq <= $1 AND e.seq > $2', last, rows.at(-1)?.seq);
  }
  rows = await page('e.seq IS NULL');
  if (rows.length > 0) yield rows.map(storedEvent);
}
