import { findBatch } from '../../batches/lines.js';
import { column, type Content } from '../document.js';
import type { Room } from '../room.js';
import type { Snapshot } from '../snapshot.js';
import { provisionedDevices } from './provisioned-devices.js';

const leading = ['serial', 'slot', 'ksn', 'kcv', 'bdk', 'bdk_kcv'];
const trailing = ['model', 'merchant', 'batch', 'environment'];
/** Checked when they were stored: none can start a formula. */
const identifiers = ['serial', 'ksn', 'kcv', 'bdk', 'bdk_kcv', 'batch'];

/** No heading may come twice, or a program that reads by heading would take a manifest's `ksn` for the real one. */
function headingsOf(manifest: string[]): string[] {
  const taken = new Set([...leading, ...manifest, ...trailing]);
  const renamed = (name: string, prefix: string) => {
    while (taken.has(name)) name = prefix + name;
    taken.add(name);
    return name;
  };
  return [
    ...leading,
    ...manifest.map((name) => (leading.includes(name) ? renamed(name, 'manifest_') : name)),
    ...trailing.map((name) => (manifest.includes(name) ? renamed(name, 'keyroom_') : name)),
  ];
}

export async function processorFile(snapshot: Snapshot, name: string, { environment }: Room): Promise<Content> {
  const batch = await findBatch(snapshot.db, name);
  const headings = headingsOf(batch.columns);
  const columns = [...leading, ...batch.columns.map((_, at) => `value${at}`), ...trailing].map((member, at) => ({
    ...column(member, headings[at] ?? member, 1),
    verbatim: identifiers.includes(member),
  }));
  const rows = await provisionedDevices(snapshot, batch, ({ serial, model, values, keys }) => {
    const manifest = Object.fromEntries(values.map((value, at) => [`value${at}`, value]));
    const device = { ...manifest, serial, model, merchant: batch.merchant, batch: name, environment };
    return keys.length === 0 ? [device] : keys.map(({ bdkKcv, ...key }) => ({ ...device, ...key, bdk_kcv: bdkKcv }));
  });
  const table = { name: 'keys', title: 'Keys', empty: 'None.', columns, ...rows };
  return { title: 'Processor file', facts: [], tables: [table], notes: [] };
}
