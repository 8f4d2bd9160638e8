import type { Facility } from '#api';
import type { Change } from '../audit/change.js';
import type { Reader } from '../database/access.js';
import { select } from '../database/select.js';

/** These names are only printed, and grant nothing. */
export async function readFacility(db: Reader): Promise<Facility> {
  const [installation] = await select<{ facility: string | null }>(db, 'SELECT facility FROM installation');
  const sql = 'SELECT name, full_name AS "fullName" FROM full_names ORDER BY name';
  return { name: installation?.facility ?? null, people: await select<Facility['people'][number]>(db, sql) };
}

export async function nameFacility(change: Change, name: string | null): Promise<void> {
  await change.db.query('UPDATE installation SET facility = $1', [name]);
  change.record({ kind: 'installation.named', detail: { facility: name } });
}
