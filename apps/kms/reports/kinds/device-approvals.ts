import { column, listed, type Row, type Table } from '../document.js';
import type { Snapshot } from '../snapshot.js';
import { trailEvents } from '../trail.js';

/** Whatever the device's history names: its batches, profile versions, their CA key sets, its keys, moves and releases. */
const sql = `
  WITH history AS (
    SELECT kind, key, batch, request_id, members AS detail FROM ${trailEvents} e
    WHERE device = $1 AND kind NOT LIKE 'card.%' AND (kind = 'run.started' OR kind LIKE 'device.%')
  ), used_profiles AS (
    SELECT name, version, ca_keys FROM profiles WHERE (name, version::text) IN (
      SELECT detail #>> '{profile,name}', detail #>> '{profile,version}' FROM history WHERE kind = 'run.started')
  ), grants AS (
    SELECT seq, request_id, (members ->> 'approval')::uuid AS id FROM ${trailEvents} e WHERE kind = 'approval.granted'
  )
  SELECT action, subject || coalesce(' version ' || (content ->> 'version'), '') AS subject,
         requested_by AS "requestedBy", ARRAY[decided_by] AS "approvedBy", decided_at AS "approvedAt",
         decided_by <> requested_by AS "twoPeople", grants.seq::float8 AS event
  FROM approvals JOIN grants USING (id)
  WHERE id IN (SELECT approval FROM batches WHERE name IN (SELECT batch FROM history))
     OR action = 'profile.apply' AND (subject, content ->> 'version') IN (SELECT name, version::text FROM used_profiles)
     OR action = 'ca-keys.import' AND (subject, content ->> 'version') IN (
          SELECT ca_keys ->> 'name', ca_keys ->> 'version' FROM used_profiles)
     OR action = 'key.create' AND subject IN (SELECT key FROM history)
     OR action IN ('device.move', 'device.release', 'key.export-initial') AND request_id IN (SELECT request_id FROM history)
  UNION ALL
  SELECT 'ceremony', name, created_by, approved_by, e.time, cardinality(approved_by) > 1, e.seq::float8
  FROM keys JOIN ${trailEvents} e ON e.kind = 'key.created' AND e.key = name
  WHERE origin = 'components' AND name IN (SELECT key FROM history)
  ORDER BY event`;

const titles: Record<string, string> = {
  'batch.open': 'Batch',
  'profile.apply': 'Profile',
  'ca-keys.import': 'CA key set',
  'key.create': 'Key',
  ceremony: 'Key, by ceremony',
  'key.export-initial': 'Export of an initial key',
  'device.move': 'Move to another merchant',
  'device.release': 'Release from quarantine',
};

/** On whose approval a device was keyed, and the events that say so. */
export async function deviceApprovals(snapshot: Snapshot, serial: string): Promise<{ table: Table; events: number[] }> {
  const found = await snapshot.db.query<(Row & { action: string; event: number })[]>(sql, [serial]);
  const table = {
    name: 'approvals',
    title: 'Approvals',
    empty: 'None on record.',
    columns: [
      column('of', 'Approval of', 110),
      column('subject', 'Name', 150),
      column('requestedBy', 'Asked by', 140, 'people'),
      column('approvedBy', 'Approved by', 170, 'people'),
      column('twoPeople', 'Two people', 60),
      column('approvedAt', 'Time', 90),
      column('event', 'Event', 50),
    ],
    ...listed(found.map((row) => ({ ...row, of: titles[row.action] ?? row.action }))),
  };
  return { table, events: found.map(({ event }) => event) };
}
