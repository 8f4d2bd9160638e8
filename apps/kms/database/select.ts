/** Reading with SQL of one's own. Types cannot see into SQL, so PostgreSQL is told that these may not write. */
import type { EntityManager } from 'typeorm';
import { inTransaction, managerOf, type Reader } from './access.js';

export async function select<Row>(db: Reader, sql: string, values: unknown[] = []): Promise<Row[]> {
  if (inTransaction(db)) return managerOf(db).query<Row[]>(sql, values);
  return withConnection(db, async (connection) => {
    const [, rows] = await Promise.all([connection.query('BEGIN READ ONLY'), connection.query<Row[]>(sql, values)]);
    return rows;
  });
}

/** Gives `read` the database as it is at one moment. */
export function inSnapshot<T>(db: Reader, read: (snapshot: Reader) => Promise<T>): Promise<T> {
  return withConnection(db, async (connection) => {
    await connection.query('BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY');
    return read(connection);
  });
}

async function withConnection<T>(db: Reader, use: (connection: EntityManager) => Promise<T>): Promise<T> {
  const runner = managerOf(db).dataSource.createQueryRunner();
  try {
    await runner.connect();
    return await use(runner.manager);
  } finally {
    await runner.query('ROLLBACK').catch(() => undefined);
    await runner.release();
  }
}
