import type { EntityManager, QueryDeepPartialEntity } from 'typeorm';
import { RowAuthenticator, type AuthenticatedRow } from './authenticated-row.js';

/** Writes a whole row over any that has its ID. A bare `upsert` would leave the old MAC in place. */
export async function replaceRow<Row extends AuthenticatedRow & { id: unknown }>(
  db: EntityManager,
  entity: new () => Row,
  fields: NoInfer<Omit<Row, keyof AuthenticatedRow>>,
): Promise<void> {
  const row = { ...fields, ...RowAuthenticator.of(db.dataSource).columnFor(entity, fields) };
  await db.upsert(entity, row as QueryDeepPartialEntity<Row>, ['id']);
}
