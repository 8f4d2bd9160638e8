import type { EntityManager, QueryDeepPartialEntity } from 'typeorm';
import { RowAuthenticator, type AuthenticatedRow } from './authenticated-row.js';

/** Writes a whole row over any that has its key. A bare `upsert` would leave the old MAC in place. */
export async function replaceRow<Row extends AuthenticatedRow>(
  db: EntityManager,
  entity: new () => Row,
  fields: NoInfer<Partial<Row>>,
): Promise<void> {
  const row = { ...fields, ...RowAuthenticator.of(db.dataSource).columnFor(entity, fields) };
  const key = db.dataSource.getMetadata(entity).primaryColumns.map(({ propertyName }) => propertyName);
  await db.upsert(entity, row as QueryDeepPartialEntity<Row>, key);
}
