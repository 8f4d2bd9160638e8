/** The two forms in which events are stored, as they are read. */
import { isCanonical, type StoredEvent } from './chain.js';
import { unpackGroup, type PackedGroup } from './groups.js';

/**
 * Different stored values must never be read as the same text, or one could be changed into the other unnoticed. The
 * usual form of a time has neither an era nor microseconds, so any time that needs them is given as PostgreSQL writes
 * it.
 */
const place = `
  seq::text,
  CASE WHEN time >= '0001-01-01Z' AND time < 'infinity' AND time = time::timestamptz(3)
       THEN to_char(time AT TIME ZONE 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"') ELSE time::text END AS time`;

export const eventColumns = `${place}, kind, outcome, actor, station, device, key, kcv, merchant, batch,
  request_id AS "requestId", detail, prev, hash, signs, signature`;

const hex = (column: string) => `upper(encode(${column}, 'hex')) AS ${column}`;
export const groupColumns = `${place}, size, ${hex('prev')}, ${hex('hash')}, signs, ${hex('signature')},
  counts, labels::text, content`;

type Place = { seq: string | null } & Pick<StoredEvent, 'time' | 'prev' | 'hash' | 'signs' | 'signature'>;
export type StoredRow = Place & (Omit<StoredEvent, 'seq'> | PackedGroup);

export const sizeOf = (row: StoredRow) => ('content' in row ? row.size : 1);

/**
 * A `seq` that a number cannot hold exactly becomes NaN, and a detail that is not canonical a string. Neither verifies.
 */
export function eventsOf(row: StoredRow, thoroughly = true): StoredEvent[] {
  const seq = String(Number(row.seq)) === row.seq ? Number(row.seq) : NaN;
  if ('content' in row) return unpackGroup({ ...row, seq }, thoroughly);
  return [{ ...row, seq, detail: isCanonical(row.detail) ? row.detail : JSON.stringify(row.detail) }];
}
