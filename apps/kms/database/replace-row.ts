import type { QueryDeepPartialEntity } from 'typeorm';
import type { Transaction } from './access.js';
import type { AuthenticatedRow } from './authenticated-row.js';
import { macColumn } from './rows.js';

/** Writes a whole row over any that has its key. A bare `upsert` would leave the old MAC in place. */
export async function replaceRow<Row extends AuthenticatedRow>(
  db: Transaction,
  entity: new () => Row,
  fields: NoInfer<Partial<Row>>,
): Promise<void> {
  const row = { ...fields, ...macColumn(db, entity, fields) };
  const key = db.dataSource.getMetadata(entity).primaryColumns.map(({ propertyName }) => propertyName);
  await db.upsert(entity, row as QueryDeepPartialEntity<Row>, key);
}
