/** What the server says of Keyroom's connections. Each is named `NAME PROCESS/NUMBER`, which a pooler passes on. */
import type pg from 'pg';

export interface Session {
  name: string;
  process: string;
  /**
   * `client`: waiting for its client. `commit`: for the disk or a synchronous standby. `trail`: for the trail's lock.
   * `work`: anything else.
   */
  doing: 'client' | 'commit' | 'trail' | 'work';
  /** Seconds since it began its latest statement. */
  age: number | null;
  /** Whether it holds a lock for which one of Keyroom's connections waits. */
  blocks: boolean;
  inTransaction: boolean;
}

const ours = `datname = current_database() AND usename = session_user`;

const sessions = `
  WITH own AS (
    SELECT *, substring(application_name FROM ' ([0-9a-f]{12})/[0-9]+$') AS process FROM pg_stat_activity
    WHERE ${ours} AND backend_type = 'client backend'
  )
  SELECT application_name AS name, process, extract(epoch FROM now() - query_start)::float8 AS age,
         xact_start IS NOT NULL AS "inTransaction",
         pid IN (SELECT unnest(pg_blocking_pids(pid)) FROM own WHERE wait_event_type = 'Lock') AS blocks,
         CASE WHEN wait_event_type = 'Client' THEN 'client'
              WHEN lower(wait_event) IN ('syncrep', 'walwrite', 'walsync') THEN 'commit'
              WHEN wait_event_type = 'Lock' AND query LIKE '%audit_head%' THEN 'trail'
              ELSE 'work' END AS doing
  FROM own WHERE process IS NOT NULL`;

export async function readSessions(client: pg.Client): Promise<Session[]> {
  return (await client.query<Session>(sessions)).rows;
}

/** Their transactions roll back, which frees their locks. A role needs no privilege to end its own sessions. */
export async function endSessions(client: pg.Client, ended: Session[]): Promise<void> {
  const sql = `SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE ${ours} AND application_name = ANY($1)`;
  if (ended.length > 0) await client.query(sql, [ended.map(({ name }) => name)]);
}

/** The processes that hold up others, and have begun no statement on any connection for this long. */
export function silentBlockers(all: Session[], seconds: number): Set<string> {
  const silent = new Set(all.filter(({ blocks }) => blocks).map(({ process }) => process));
  for (const { process, age } of all) if ((age ?? 0) < seconds) silent.delete(process);
  return silent;
}
