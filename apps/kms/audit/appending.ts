/** Turns a change's events into the statements that add them to the trail. */
import { canonical } from '../canonical-json.js';
import type { Transaction } from '../database/access.js';
import { prepared } from '../database/statements.js';
import { storable, textArray } from '../database/text-array.js';
import type { Actor } from '../http/caller.js';
import type { StoredEvent } from './chain.js';
import type { EventInput } from './change.js';
import { isDecryption, largestGroup, members, packGroup, type Draft, type PackedGroup } from './groups.js';

export function draftOf(actor: Actor, input: EventInput): Draft {
  return {
    kind: input.kind,
    outcome: input.outcome ?? 'ok',
    actor: actor.name,
    station: actor.station ?? null,
    device: input.device ?? null,
    key: input.key?.name ?? null,
    kcv: input.key?.kcv ?? null,
    merchant: input.merchant ?? null,
    batch: input.batch ?? null,
    requestId: actor.requestId ?? null,
    detail: canonical(actor.via === undefined ? (input.detail ?? {}) : { ...input.detail, via: actor.via }),
  };
}

/** Events that are stored by one statement: a group of decryptions, or other events, which have a row each. */
export interface Piece {
  drafts: Draft[];
  group?: PackedGroup;
}

export function* piecesOf(events: [Actor, EventInput][]): Generator<Piece> {
  let drafts: Draft[] = [];
  for (const [at, [actor, input]] of events.entries()) {
    drafts.push(draftOf(actor, input));
    const [, next] = events[at + 1] ?? [];
    const grouped = isDecryption(input);
    if (next && isDecryption(next) === grouped && !(grouped && drafts.length === largestGroup)) continue;
    yield { drafts, group: grouped ? packGroup(drafts) : undefined };
    drafts = [];
  }
}

/** The columns between `time` and `signs`, in the table's order. */
const columns = [...members, 'prev', 'hash'] as const;

// Both take the last event's seq, hash, time, signs and signature first. A column of rows comes as one value if every
// event has that, and otherwise as an array.
const inserts = {
  rows: `
    INSERT INTO audit_events
    SELECT seq, $3, ${columns.map((_, at) => `coalesce($${2 * at + 7}::text, each${at})`).join()},
           CASE WHEN seq = $1 THEN $4::integer END, CASE WHEN seq = $1 THEN $5::text END
    FROM (
      SELECT generate_series($6::bigint, $1) AS seq,
             ${columns.map((_, at) => `unnest($${2 * at + 8}::text[]) AS each${at}`).join()}
    ) events`,
  group: `
    INSERT INTO audit_groups (seq, hash, time, signs, signature, prev, size, counts, labels, content)
    VALUES ($1, decode($2, 'hex'), $3, $4, decode($5, 'hex'), decode($6, 'hex'), $7, $8, $9, $10)`,
};
const moveHead = 'UPDATE audit_head SET seq = $1, hash = $2, time = $3';
const statements = {
  rows: `WITH appended AS (${inserts.rows}) ${moveHead}`,
  group: `WITH appended AS (${inserts.group}) ${moveHead}`,
  'inner group': inserts.group,
};

/** `events` are the piece's, with their places in the chain. */
export function storePiece(
  db: Transaction,
  { group }: Piece,
  events: StoredEvent[],
  isLast: boolean,
): Promise<unknown> {
  const [first, last] = [events[0], events.at(-1)];
  if (!first || !last) throw new Error('A piece has no events.');
  const closing = [last.seq, last.hash, last.time, last.signs, last.signature];
  if (group) {
    const name = isLast ? 'group' : 'inner group';
    const values = [...closing, first.prev, group.size, group.counts, group.labels, group.content];
    return prepared(db, `append ${name}`, statements[name], values);
  }
  const values = columns.flatMap((column): unknown[] => {
    const cells = events.map((event) => event[column]);
    const shared = first[column];
    return cells.every((cell) => cell === shared) ? [shared && storable(shared), null] : [null, textArray(cells)];
  });
  return prepared(db, 'append rows', statements.rows, [...closing, first.seq, ...values]);
}
