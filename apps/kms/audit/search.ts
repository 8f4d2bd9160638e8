import type { AuditEvent, Page, Paging } from '#api';
import type { Reader } from '../database/access.js';
import { readCursor, toPage } from '../database/paging.js';
import { select } from '../database/select.js';
import { Turn } from '../turn.js';
import { hashedText, hashOf, isCanonical, isWellFormed, type StoredEvent } from './chain.js';
import { isDecryption, labelOf, largestGroup, stretchBits, valueOf, type Labelled } from './groups.js';
import { firstSeqFrom, readHead } from './reading.js';
import { eventColumns, eventsOf, groupColumns, type StoredRow } from './stored-rows.js';

export interface EventFilters {
  device?: string;
  key?: string;
  actor?: string;
  batch?: string;
  merchant?: string;
  kind?: string;
  reference?: string;
  /** The processor's key under which a card was re-encrypted. */
  processorKey?: string;
  outcome?: AuditEvent['outcome'];
  from?: string;
  to?: string;
  show?: 'history' | 'decryptions';
}

/** Events from `first` up to, and not including, `end`. Decryptions up to `archived` are gone, or about to be. */
interface Span {
  first: number;
  end: number;
  archived: number;
}

const columnFilters = ['device', 'key', 'actor', 'batch', 'merchant', 'kind'] as const;

/** One page of events, newest first. A row outside the chain, or that does not match its own hash, is not an event. */
export async function searchEvents(
  db: Reader,
  filters: EventFilters,
  { limit, cursor }: Paging,
): Promise<Page<AuditEvent>> {
  const { seq: head, archived } = await readHead(db);
  const first = filters.from ? Math.max(1, await firstSeqFrom(db, filters.from)) : 1;
  const end = Math.min(
    head + 1,
    cursor ? Number(readCursor(cursor, true)) : Infinity,
    filters.to ? await firstSeqFrom(db, filters.to) : Infinity,
  );
  const rows = await searchRows(db, filters, { first, end, archived }, limit + 1);
  // If the rows fill the page, nothing older than they are can be on it.
  const span = { first: rows[limit]?.seq ?? first, end, archived };
  const found = [...rows, ...(await searchGroups(db, filters, span, limit + 1))].sort(newestFirst);
  const { items, next } = toPage(
    found,
    limit,
    ({ seq }) => seq,
    (event) => event,
  );
  const isIntact = (event: StoredEvent) =>
    isWellFormed(event) && isCanonical(event.detail) && hashOf(hashedText(event)) === event.hash;
  return { items: items.filter(isIntact).map(eventView), next };
}

const newestFirst = (a: StoredEvent, b: StoredEvent) => b.seq - a.seq;

/** These match the two partial indexes on `device`, so a history is read without touching decryptions. */
const halves = { history: `kind NOT LIKE 'card.%'`, decryptions: `kind LIKE 'card.%'` };

/** This matches the index `audit_references`. It gives the reference as JSON. */
const referenceOf = String.raw`substring(detail from '"reference":("(?:[^"\\]|\\.)*")')`;

/** Decryptions are among these rows only if they were stored before there were groups. */
async function searchRows(db: Reader, filters: EventFilters, span: Span, count: number): Promise<StoredEvent[]> {
  const values: unknown[] = [];
  const bind = (value: unknown) => `$${values.push(value)}`;
  const conditions = [`e.seq >= ${bind(span.first)}`, `e.seq < ${bind(span.end)}`];
  if (span.archived > 0) conditions.push(`(e.seq > ${bind(span.archived)} OR ${halves.history})`);
  for (const column of [...columnFilters, 'outcome'] as const) {
    if (filters[column] !== undefined) conditions.push(`${column} = ${bind(filters[column])}`);
  }
  if (filters.reference !== undefined) {
    conditions.push(`detail LIKE '%"reference":%'`, `${referenceOf} = ${bind(JSON.stringify(filters.reference))}`);
  }
  if (filters.processorKey !== undefined) {
    conditions.push(`strpos(detail, ${bind(`"to":${JSON.stringify(filters.processorKey)}`)}) > 0`);
  }

  const either = filters.device === undefined ? ['true'] : Object.values(halves);
  const queries = (filters.show ? [halves[filters.show]] : either).map(
    (half) => `(SELECT ${eventColumns} FROM audit_events e WHERE ${conditions.join(' AND ')} AND ${half}
                ORDER BY e.seq DESC LIMIT ${count})`,
  );
  const rows = await select<StoredRow>(db, queries.join(' UNION ALL '), values);
  return rows.flatMap((row) => eventsOf(row)).sort(newestFirst);
}

// Each takes the lowest and the highest seq of a group, and how many to give. `seq + 0` keeps the planner from going
// through the primary key, which is quick only for a common label.
const newestGroups = `SELECT ${groupColumns} FROM audit_groups g WHERE g.seq BETWEEN $1 AND $2 ORDER BY g.seq DESC LIMIT $3`;
const labelledGroups = `
  SELECT ${groupColumns} FROM audit_groups g WHERE g.seq = ANY(ARRAY(
    SELECT seq
    FROM generate_series($2::bigint >> ${stretchBits}, $1::bigint >> ${stretchBits}, -1) WITH ORDINALITY AS s(stretch, n)
    CROSS JOIN LATERAL (
      SELECT seq FROM audit_groups
      WHERE audit_labels(seq >> ${stretchBits}, labels) @> audit_labels(stretch, $4) AND seq + 0 BETWEEN $1 AND $2
      ORDER BY seq + 0 DESC LIMIT $3
    ) found
    ORDER BY n, seq DESC LIMIT $3
  )) ORDER BY g.seq DESC`;

async function searchGroups(db: Reader, filters: EventFilters, span: Span, count: number): Promise<StoredEvent[]> {
  const { kind, show, outcome } = filters;
  if (show === 'history' || (kind !== undefined && !isDecryption({ kind }))) return [];
  const asked: [Labelled, string | undefined][] = [
    ...[...columnFilters, 'reference' as const].map((name): [Labelled, string | undefined] => [name, filters[name]]),
    ['to', filters.processorKey],
  ];
  const wanted = asked.filter((pair): pair is [Labelled, string] => pair[1] !== undefined);
  const labels = wanted.map(([name, value]) => labelOf(name, value));
  const first = Math.max(span.first, span.archived + 1);
  const matches = (event: StoredEvent) =>
    event.seq >= first &&
    event.seq < span.end &&
    event.hash !== '' &&
    (outcome ?? event.outcome) === event.outcome &&
    isWellFormed(event) &&
    isCanonical(event.detail) &&
    wanted.every(([name, value]) => valueOf(event, name) === value);

  const found: StoredEvent[] = [];
  const turn = new Turn();
  const atOnce = Math.max(count, 16);
  for (let highest = span.end - 2 + largestGroup; highest >= first && first < span.end;) {
    const rows = await (labels.length === 0
      ? select<StoredRow>(db, newestGroups, [first, highest, atOnce])
      : select<StoredRow>(db, labelledGroups, [first, highest, atOnce, labels]));
    turn.restart();
    for (const row of rows) {
      if (turn.isOver) await turn.next();
      found.push(...eventsOf(row, false).filter(matches).reverse());
      if (found.length >= count) return found;
    }
    if (rows.length < atOnce) break;
    highest = Math.ceil(Number(rows.at(-1)?.seq)) - 1;
  }
  return found;
}

function eventView({ detail, signs, signature, ...event }: StoredEvent): AuditEvent {
  return {
    ...event,
    detail: JSON.parse(detail) as AuditEvent['detail'],
    signs: signs ?? undefined,
    signature: signature ?? undefined,
  };
}
