/**
 * Reading, adding and changing one row, for the statements that every step of a run repeats. TypeORM builds its SQL anew for
 * each call and PostgreSQL then plans it anew, which costs several times what the work itself does.
 */
import type { EntityManager, EntityMetadata } from 'typeorm';
import { conflict } from '../problem.js';
import { inTransaction, managerOf, type Reader, type Transaction } from './access.js';
import { requireMacKept, RowAuthenticator, rowRules, type AuthenticatedRow } from './authenticated-row.js';
import { prepared } from './statements.js';

type Lock = 'FOR UPDATE' | 'FOR NO KEY UPDATE' | 'FOR SHARE';

/** By table and column names, so there are only as many as the code has shapes. */
const statements = new Map<string, { name: string; text: string }>();

function run(db: EntityManager, shape: string, write: () => string, values: unknown[]) {
  let statement = statements.get(shape);
  if (!statement) statements.set(shape, (statement = { name: `row ${statements.size}`, text: write() }));
  return prepared(db as Transaction, statement.name, statement.text, values);
}

function columnOf(table: EntityMetadata, property: string) {
  const column = table.findColumnWithPropertyName(property);
  if (!column) throw new Error(`${table.tableName} has no column for ${property}.`);
  return column;
}

const equations = (table: EntityMetadata, fields: object, after = 0) =>
  Object.keys(fields).map((property, at) => `"${columnOf(table, property).databaseName}" = $${after + at + 1}`);

export const selection = (table: EntityMetadata) =>
  table.columns
    .filter(({ isSelect }) => isSelect)
    .map(({ databaseName, propertyName }) => `"${databaseName}" AS "${propertyName}"`)
    .join();

/** The select list that `loaded` makes records of. */
export const columnsOf = (db: Reader, entity: new () => object) =>
  selection(managerOf(db).dataSource.getMetadata(entity));

/** The MAC that a whole row of this entity would be stored with. */
export const macColumn = (db: Reader, entity: new () => object, row: object) =>
  RowAuthenticator.of(managerOf(db).dataSource).columnFor(entity, row);

/** `undefined` is stored as null. */
const stored = (db: EntityManager, table: EntityMetadata, fields: object) =>
  Object.entries(fields).map(([property, value]): unknown =>
    db.dataSource.driver.preparePersistentValue(value, columnOf(table, property)),
  );

/** `where` must hold a unique key. The lock is taken only inside a transaction. */
export async function findRow<Row extends object>(
  reader: Reader,
  entity: new () => Row,
  where: NoInfer<Partial<Row>>,
  wanted?: Lock,
): Promise<Row | null> {
  const db = managerOf(reader);
  const lock = inTransaction(db) ? wanted : undefined;
  const table = db.dataSource.getMetadata(entity);
  const select = () =>
    `SELECT ${selection(table)} FROM ${table.tableName} WHERE ${equations(table, where).join(' AND ')} ${lock ?? ''}`;
  const [row] = await run(db, `${table.tableName} ${Object.keys(where).join()} ${lock}`, select, Object.values(where));
  return row ? loaded(db, entity, row) : null;
}

/** Makes a record of what a query gave, and checks its MAC if it has one. */
export function loaded<Row extends object>(db: Reader, entity: new () => Row, columns: object | undefined): Row {
  const row = Object.assign(new entity(), columns);
  RowAuthenticator.of(managerOf(db).dataSource).afterLoad(row);
  return row;
}

function insert(db: EntityManager, table: EntityMetadata, given: object, unlessThere: boolean) {
  const fields = { ...given, ...RowAuthenticator.of(db.dataSource).columnFor(table.target, given) };
  const properties = Object.keys(fields);
  const write = () =>
    `INSERT INTO ${table.tableName} (${properties.map((name) => `"${columnOf(table, name).databaseName}"`).join()})
     VALUES (${properties.map((_, at) => `$${at + 1}`).join()})
     ${unlessThere ? 'ON CONFLICT DO NOTHING' : `RETURNING ${selection(table)}`}`;
  return run(db, `${table.tableName} INSERT ${properties.join()} ${unlessThere}`, write, stored(db, table, fields));
}

/** Gives the row with its defaults. */
export async function insertRow<Row extends object>(
  db: Transaction,
  entity: new () => Row,
  fields: NoInfer<Partial<Row>>,
): Promise<Row> {
  const [row] = await insert(db, db.dataSource.getMetadata(entity), fields, false);
  return loaded(db, entity, row);
}

/** Gives way to a row that has the same key. */
export async function insertIfAbsent<Row extends object>(
  db: Transaction,
  entity: new () => Row,
  fields: NoInfer<Partial<Row>>,
): Promise<void> {
  await insert(db, db.dataSource.getMetadata(entity), fields, true);
}

export async function updateRow<Row extends object>(
  db: Transaction,
  entity: new () => Row,
  where: NoInfer<Partial<Row>>,
  changes: NoInfer<Partial<Row>>,
): Promise<void> {
  requireMacKept(entity, changes);
  await update(db, db.dataSource.getMetadata(entity), where, changes);
}

/**
 * Changes a row that has a MAC, in memory and in the database. Lock it first: a row that has changed since it was read is
 * not written. Saving an altered row stores the values with which it was read, so it grants nothing until changed again.
 */
export async function saveRow<Row extends AuthenticatedRow>(
  db: Transaction,
  row: Row,
  changes: NoInfer<Partial<Row>>,
): Promise<Row> {
  const table = db.dataSource.getMetadata(row.constructor);
  const key = table.primaryColumns.map((column): [string, unknown] => [
    column.propertyName,
    column.getEntityValue(row),
  ]);
  const where = { ...Object.fromEntries(key), ...(row.mac && { mac: row.mac }) };
  const written = { ...(row.altered && rowRules.get(row.constructor)?.whenAltered), ...changes };
  const mac = RowAuthenticator.of(db.dataSource).columnFor(row.constructor, { ...row, ...written });
  if (!(await update(db, table, where, { ...written, ...mac }))) {
    throw conflict('conflict', 'Another request changed the same thing at the same time. Try again.');
  }
  delete row.altered;
  return Object.assign(row, written, mac);
}

async function update(db: EntityManager, table: EntityMetadata, where: object, changes: object): Promise<boolean> {
  const values = stored(db, table, changes);
  const write = () =>
    `UPDATE ${table.tableName} SET ${equations(table, changes).join()}
     WHERE ${equations(table, where, values.length).join(' AND ')} RETURNING true`;
  const shape = `${table.tableName} ${Object.keys(where).join()} SET ${Object.keys(changes).join()}`;
  return (await run(db, shape, write, [...values, ...(Object.values(where) as unknown[])])).length > 0;
}
