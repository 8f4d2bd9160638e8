import { column, type Table } from '../document.js';
import type { Snapshot } from '../snapshot.js';
import { trailEvents } from '../trail.js';

export const howToCheck =
  'To check this report without trusting the service, verify an export of the trail with "keyroom audit verify FILE ' +
  '--public-key KEY". Each event named here must be in the export with the same hash, and the export must hold a ' +
  'report.made event with the SHA-256 of this file.';

/** The events that say that a key went to a reader. */
export const loadKinds = [
  'device.key-issued',
  'device.host-key-sent',
  'device.wallet-key-sent',
  'device.loading-key-sent',
];

/** Events with their hashes, oldest first. `where` is SQL over `audit_events`. */
export async function eventsTable(snapshot: Snapshot, where: string, values: unknown[]): Promise<Table> {
  return {
    name: 'events',
    title: 'Events on the audit trail',
    empty: 'None.',
    columns: [
      column('seq', 'Event', 46),
      column('time', 'Time', 84),
      column('kind', 'Kind', 104),
      column('about', 'About', 82),
      column('outcome', 'Outcome', 44),
      column('actor', 'By', 66),
      column('station', 'Station', 64),
      column('hash', 'Hash', 280, 'hex'),
    ],
    ...(await snapshot.rows(
      `SELECT seq::float8, time, kind, outcome, actor, station, hash,
              coalesce(key, members ->> 'item', members ->> 'subject', nullif(members ->> 'code', 'ok')) AS about
       FROM ${trailEvents} e WHERE ${where} ORDER BY e.seq`,
      values,
    )),
  };
}
