import { findBatch } from '../../batches/lines.js';
import { conflict } from '../../problem.js';
import type { Content } from '../document.js';
import { labelOf } from '../labels/label.js';
import type { Room } from '../room.js';
import type { Snapshot } from '../snapshot.js';
import { provisionedDevices } from './provisioned-devices.js';

export async function batchLabels(snapshot: Snapshot, name: string, { environment }: Room): Promise<Content> {
  const batch = await findBatch(snapshot.db, name);
  const rows = await provisionedDevices(snapshot, batch, (device) => [labelOf(device, batch, environment)]);
  if (rows.count === 0) throw conflict('nothing_to_label', `The batch ${name} has no provisioned device to label.`);
  const table = { name: 'labels', title: 'Labels', empty: 'None.', columns: [], ...rows };
  return { title: 'Labels', facts: [], tables: [table], notes: [] };
}
