import { findBatch } from '../../batches/lines.js';
import { conflict } from '../../problem.js';
import type { Content, Label } from '../document.js';
import type { Room } from '../room.js';
import type { Snapshot } from '../snapshot.js';
import { provisionedDevices } from './provisioned-devices.js';

const longestLine = 64;

function shortened(text: string): string {
  const characters = [...text.replace(/\s+/g, ' ')];
  return characters.length > longestLine ? `${characters.slice(0, longestLine - 3).join('')}...` : characters.join('');
}

export async function batchLabels(snapshot: Snapshot, name: string, { environment }: Room): Promise<Content> {
  const batch = await findBatch(snapshot.db, name);
  const owner = `${environment === 'test' ? 'TEST INSTALLATION, ' : ''}${batch.merchant}, batch ${name}`;
  const rows = await provisionedDevices(snapshot, batch, ({ serial, values, keys }): Label[] => {
    const manifest = values.flatMap((value, at) => (value ? [`${batch.columns[at]}: ${value}`] : [])).join(', ');
    return [
      {
        serial,
        keys: keys.map(({ slot, ksn, kcv }) => `Slot ${slot}  KSN ${ksn}  KCV ${kcv}`),
        notes: [owner, manifest].filter(Boolean).map(shortened),
      },
    ];
  });
  if (rows.count === 0) throw conflict('nothing_to_label', `The batch ${name} has no provisioned device to label.`);
  const table = { name: 'labels', title: 'Labels', empty: 'None.', columns: [], ...rows };
  return { title: 'Labels', facts: [], tables: [table], notes: [] };
}
