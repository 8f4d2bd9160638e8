import type { EntityManager, EntityMetadata } from 'typeorm';
import { managerOf, type Reader } from './access.js';
import { macOf, rowRules, type RowMac, type RowRule } from './authenticated-row.js';
import { selection } from './rows.js';

type Stored = Record<string, unknown> & { mac: Buffer | null };

const rowsAtOnce = 2000;

/**
 * Gives every authenticated row a MAC under a new key, in the caller's transaction. With `previous`, a row whose MAC is
 * wrong under that key is left as it is, and so stays altered. Returns how many rows of each kind were given one.
 */
export async function authenticateAllRows(
  db: EntityManager,
  next: RowMac,
  previous?: RowMac,
): Promise<Record<string, number>> {
  const counts: Record<string, number> = {};
  for (const [table, rule] of authenticatedTables(db)) {
    const {
      tableName,
      primaryColumns: [{ databaseName: column, propertyName: key } = noKey(table)],
    } = table;
    let count = 0;
    for await (const rows of allRows(db, table)) {
      const sound = previous ? rows.filter((row) => row.mac?.equals(macOf(previous, rule, row))) : rows;
      const macs = sound.map((row) => ({ [column]: row[key], mac: `\\x${macOf(next, rule, row).toString('hex')}` }));
      await db.query(
        `UPDATE ${tableName} t SET mac = n.mac FROM json_populate_recordset(NULL::${tableName}, $1) n
         WHERE t.${column} = n.${column}`,
        [JSON.stringify(macs)],
      );
      count += sound.length;
    }
    counts[rule.kind] = count;
  }
  return counts;
}

export function authenticatedTables(db: Reader): [EntityMetadata, RowRule][] {
  return managerOf(db).dataSource.entityMetadatas.flatMap((table): [EntityMetadata, RowRule][] => {
    const rule = rowRules.get(table.target);
    return rule ? [[table, rule]] : [];
  });
}

/** A cursor does not see what its own transaction changes after it was opened. */
async function* allRows(db: EntityManager, table: EntityMetadata): AsyncGenerator<Stored[]> {
  await db.query(`DECLARE sweep NO SCROLL CURSOR FOR SELECT ${selection(table)} FROM ${table.tableName}`);
  for (let rows: Stored[]; (rows = await db.query(`FETCH ${rowsAtOnce} FROM sweep`)).length > 0;) yield rows;
  await db.query('CLOSE sweep');
}

function noKey({ tableName }: EntityMetadata): never {
  throw new Error(`${tableName} has no primary key.`);
}
