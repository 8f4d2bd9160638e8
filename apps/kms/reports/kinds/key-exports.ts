import { KeyRecord } from '../../database/entities/key.entity.js';
import { column, listed, type Table } from '../document.js';
import type { Snapshot } from '../snapshot.js';
import { trailEvents } from '../trail.js';

interface Exports {
  exports: number;
  lastExportedAt: Date;
  wrappedUnder: string[];
}

/** As the service reads them, so a key whose row has been altered is suspended. */
export const allKeys = ({ db }: Snapshot) => db.find(KeyRecord, { order: { name: 'ASC' } });

export const keyStates = async (snapshot: Snapshot) =>
  new Map((await allKeys(snapshot)).map(({ name, state }) => [name, state]));

/** By the name of each key that has left in a key block. */
export async function keyExports({ db }: Snapshot): Promise<Map<string, Exports>> {
  const rows = await db.query<(Exports & { key: string })[]>(
    `SELECT key, count(*)::integer AS exports, max(time) AS "lastExportedAt",
            array_agg(DISTINCT members ->> 'kek') AS "wrappedUnder"
     FROM ${trailEvents} e WHERE kind = 'key.exported' GROUP BY key`,
  );
  return new Map(rows.map(({ key, ...exports }) => [key, exports]));
}

export async function exportsTable(snapshot: Snapshot): Promise<Table> {
  const exported = await keyExports(snapshot);
  const rows = (await allKeys(snapshot))
    .filter(({ name, exportable, material }) => (exportable && material !== null) || exported.has(name))
    .map(({ name, type, kcv, state, exportable }) => ({
      ...{ name, type, kcv, state, exportable, exports: 0 },
      ...exported.get(name),
    }));
  return {
    name: 'exportableKeys',
    title: 'Keys that can leave, or have left',
    empty: 'No key is exportable, and none has been exported.',
    columns: [
      column('name', 'Name', 160),
      column('type', 'Type', 80),
      column('kcv', "Key's check value", 70, 'hex'),
      column('state', 'State', 80),
      column('exportable', 'Exportable', 60),
      column('exports', 'Times exported', 70),
      column('lastExportedAt', 'Last exported', 100),
      column('wrappedUnder', 'Under', 150),
    ],
    ...listed(rows),
  };
}
