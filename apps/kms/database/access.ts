/**
 * The two ways in which features reach the database. Anything may read. Only `Trail.change` hands out a `Transaction`,
 * so a write that could commit without its audit event does not compile.
 */
import type { EntityManager, EntityTarget, ObjectLiteral, OrderByCondition, Repository } from 'typeorm';

type ReadMethod = 'find' | 'findBy' | 'findOne' | 'findOneBy' | 'findOneByOrFail' | 'exists' | 'existsBy' | 'countBy';

/** The half of TypeORM's query builder that reads. */
export interface SelectQuery<Row> {
  readonly alias: string;
  where(condition: string | ObjectLiteral, values?: ObjectLiteral): this;
  andWhere(condition: string | ObjectLiteral, values?: ObjectLiteral): this;
  distinctOn(columns: string[]): this;
  orderBy(column: string, direction?: 'ASC' | 'DESC'): this;
  orderBy(columns: OrderByCondition): this;
  limit(count: number): this;
  select(column: string, alias: string): this;
  getQueryAndParameters(): [string, unknown[]];
  getMany(): Promise<Row[]>;
  getManyAndCount(): Promise<[Row[], number]>;
}

/** Reads any table, inside a transaction or outside one. Inject it with `@InjectEntityManager()`. */
export interface Reader extends Pick<EntityManager, ReadMethod> {
  createQueryBuilder<Row extends ObjectLiteral>(entity: EntityTarget<Row>, alias: string): SelectQuery<Row>;
}

/** The type of every `@InjectRepository()`. Inside a change, read through `change.db`: this would take a second connection. */
export interface ReadRepository<Row extends ObjectLiteral> extends Pick<Repository<Row>, ReadMethod> {
  readonly manager: Reader;
  createQueryBuilder(alias: string): SelectQuery<Row>;
}

declare const audited: unique symbol;

/** The transaction of a change. */
export type Transaction = EntityManager & { readonly [audited]: true };

/** What a `Reader` is at run time. For this folder, and for the snapshots of reports and backups. */
export const managerOf = (db: Reader) => db as EntityManager;

export const inTransaction = (db: Reader) => managerOf(db).queryRunner !== undefined;
