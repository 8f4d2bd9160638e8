import type { KeyObject } from 'node:crypto';
import type { EntityManager } from 'typeorm';
import { managerOf, type Reader } from '../database/access.js';
import { allowLongWork } from '../database/connection.js';
import type { Row, Rows } from './document.js';

const rowsAtOnce = 1000;

/** The database as it was at one moment. */
export class Snapshot {
  private cursors = 0;

  private constructor(
    readonly db: EntityManager,
    /** They check the record of the last verification. */
    readonly auditKeys: KeyObject[],
  ) {}

  /**
   * Runs `read` in one transaction, then `use` after it. PostgreSQL keeps a held cursor's rows aside at the commit, so
   * a report that takes minutes to lay out does not keep vacuum from the trail's head, which every decryption updates.
   */
  static async take<Read, Result>(
    pool: Reader,
    auditKeys: KeyObject[],
    read: (snapshot: Snapshot) => Promise<Read>,
    use: (read: Read) => Promise<Result>,
  ): Promise<Result> {
    const runner = managerOf(pool).dataSource.createQueryRunner();
    try {
      const found = await runner.manager.transaction('REPEATABLE READ', async (db) => {
        // Compiling a query that is run once costs more than it saves.
        await db.query('SET TRANSACTION READ ONLY; SET LOCAL jit = off; SET LOCAL cursor_tuple_fraction = 1');
        await db.query(allowLongWork);
        return read(new Snapshot(db, auditKeys));
      });
      return await use(found);
    } finally {
      await runner.query('CLOSE ALL').catch(() => undefined);
      await runner.release();
    }
  }

  /** The row of a query that always gives one, such as an aggregate. */
  async one<Found>(sql: string, values: unknown[] = []): Promise<Found> {
    const [row] = await this.db.query<Found[]>(sql, values);
    if (row === undefined) throw new Error('A query of a report gave no row.');
    return row;
  }

  /** Any number of rows, fetched as they are written. */
  async rows(sql: string, values: unknown[] = []): Promise<Rows> {
    const cursor = `report_${++this.cursors}`;
    const { count } = await this.one<{ count: number }>(`SELECT count(*)::float8 FROM (${sql}) found`, values);
    await this.db.query(`DECLARE ${cursor} NO SCROLL CURSOR WITH HOLD FOR ${sql}`, values);
    return { count, rows: this.fetch(cursor) };
  }

  private async *fetch(cursor: string): AsyncGenerator<Row> {
    for (;;) {
      const rows = await this.db.query<Row[]>(`FETCH ${rowsAtOnce} FROM ${cursor}`);
      yield* rows;
      if (rows.length < rowsAtOnce) return;
    }
  }
}
