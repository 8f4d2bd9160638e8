import type { Attention } from '#api';
import type { Reader } from '../database/access.js';
import type { AuthenticatedRow } from '../database/authenticated-row.js';
import { authenticatedTables } from '../database/row-sweep.js';

/** The tables that stay small enough to read whole. A row of any other is checked when it is used. */
const watched = new Set(['users', 'stations', 'keys', 'partners', 'merchants', 'policy']);

/** Rows that someone has written to without the keyring. They grant nothing, but people must hear of them. */
export async function alteredRows(db: Reader): Promise<Attention[]> {
  const found: Attention[] = [];
  for (const [{ target, tableName }, { kind }] of authenticatedTables(db)) {
    if (!watched.has(tableName)) continue;
    for (const row of await db.find<AuthenticatedRow & { id?: number; name?: string }>(target)) {
      if (!row.altered) continue;
      const subject = `${kind} ${row.name ?? row.id}`;
      const message = `The record of the ${subject} was altered in the database, and grants nothing. Find out who has access.`;
      found.push({ kind: 'altered-row', subject, message });
    }
  }
  return found;
}
