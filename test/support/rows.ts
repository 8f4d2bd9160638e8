import { Database } from '#kms/database/database';
import { saveRow } from '#kms/database/rows';

/** Changes the matching rows of a table as the service itself would, with their MACs: to make them older, say. */
export async function editRows(service, table, where, changes) {
  const { db } = service.get(Database);
  const rows = await db.findBy(db.dataSource.getMetadata(table).target, where);
  if (rows.length === 0) throw new Error(`No row of ${table} matches ${JSON.stringify(where)}.`);
  for (const row of rows) await saveRow(db, row, changes);
}
