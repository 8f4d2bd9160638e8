/**
 * Statements for the paths that every swipe and every step of a run take. Each connection plans them only once, and
 * those that are started together travel together: a trip to the server costs more than most of them do.
 *
 * This file uses two things that their libraries do not document: pg's socket and TypeORM's `isTransactionActive`.
 * package.json therefore pins both, and an upgrade must pass the whole suite and the bench.
 */
import type pg from 'pg';
import type { QueryRunner } from 'typeorm';
import type { Reader, Transaction } from './access.js';

/** Statements go out in the order of the calls, once the work that is ready to run has run. */
async function send<Row extends pg.QueryResultRow>(runner: QueryRunner, query: pg.QueryConfig): Promise<Row[]> {
  const client = (await runner.connect()) as pg.Client;
  const { stream } = client.connection;
  stream.cork();
  process.nextTick(() => stream.uncork());
  return (await client.query<Row>(query)).rows;
}

export async function prepared<Row extends pg.QueryResultRow>(
  db: Transaction,
  name: string,
  text: string,
  values: unknown[] = [],
): Promise<Row[]> {
  const runner = db.queryRunner ?? db.dataSource.createQueryRunner();
  try {
    return await send<Row>(runner, { name, text, values });
  } finally {
    if (runner !== db.queryRunner) await runner.release();
  }
}

/** The same for a statement that only reads, which may run outside a change. */
export function preparedRead<Row extends pg.QueryResultRow>(
  db: Reader,
  name: string,
  text: string,
  values: unknown[] = [],
): Promise<Row[]> {
  return prepared(db as Transaction, name, text, values);
}

/** Waits for any other transaction that holds this name, then holds it to the end of this one. */
export async function lockName(db: Transaction, name: string): Promise<void> {
  await prepared(db, 'name lock', 'SELECT pg_advisory_xact_lock(hashtextextended($1, 0))', [name]);
}

/** Unlike TypeORM's own calls for these, it need not be waited for before the next statement. It does not nest. */
export async function transactionControl(runner: QueryRunner, text: 'BEGIN' | 'COMMIT' | 'ROLLBACK'): Promise<void> {
  Object.assign(runner, { isTransactionActive: text === 'BEGIN' });
  await send(runner, { text });
}
