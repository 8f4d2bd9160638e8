import { column, type Table } from '../document.js';
import type { Snapshot } from '../snapshot.js';

const ofEachKey = (member: string) =>
  `ARRAY(SELECT key ->> '${member}' FROM jsonb_array_elements(m.keys) WITH ORDINALITY k (key, place) ORDER BY place)`;

/** The readers of one movement, with the DUKPT keys that each held at that moment. */
export async function movedReaders(snapshot: Snapshot, movement: number): Promise<Table> {
  const keyColumns = [
    column('slots', 'Slot', 35),
    column('ksns', 'Initial KSN', 130, 'hex'),
    column('kcvs', "Initial key's check value", 110, 'hex'),
    column('bdks', 'BDK', 110),
  ];
  return {
    name: 'readers',
    title: 'Readers',
    empty: 'None.',
    columns: [
      column('item', 'No.', 30, 'amount'),
      column('serial', 'Serial', 140),
      column('model', 'Model', 50),
      column('merchant', 'Merchant', 90),
      column('batch', 'Batch', 90),
      ...keyColumns.map((it) => ({ ...it, stacked: true })),
    ],
    ...(await snapshot.rows(
      `SELECT row_number() OVER (ORDER BY serial)::integer AS item, serial, model, merchant, batch,
              ${ofEachKey('slot')} AS slots, ${ofEachKey('ksn')} AS ksns,
              ${ofEachKey('kcv')} AS kcvs, ${ofEachKey('bdk')} AS bdks
       FROM moved_readers m WHERE movement = $1 ORDER BY serial`,
      [movement],
    )),
  };
}
