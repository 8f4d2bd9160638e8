import { randomBytes } from 'node:crypto';
import type { Loaded } from '../database/entities/device.entity.js';
import { nameDevice } from './admission.js';
import type { RunTransaction } from './run-transaction.js';

/** Notes that the reader's content for an item is unknown until `finishItem`. It may hold its old keys or the new. */
function beginItem(tx: RunTransaction, { item, keys }: { item: string; keys?: string[] }): void {
  const { loaded } = tx.ownDevice;
  const either = keys && [...new Set([...keys, ...(loaded[item]?.keys ?? [])])];
  const unknown = { digest: '', evidence: 'acknowledged' as const, at: new Date().toISOString(), keys: either };
  tx.update({ complete: false, loaded: { ...loaded, [item]: unknown } });
}

function finishItem(tx: RunTransaction, { item, ...content }: { item: string } & Omit<Loaded, 'at'>): void {
  tx.update({ loaded: { ...tx.ownDevice.loaded, [item]: { ...content, at: new Date().toISOString() } } });
  tx.record('device.loaded', { item, evidence: content.evidence, digest: content.digest });
}

/** The operations that every model has. */
export function commonOperations(tx: RunTransaction) {
  return {
    now: () => new Date(),
    random: (bytes: number): Buffer => randomBytes(bytes),
    name: (input: Parameters<typeof nameDevice>[1]) => nameDevice(tx, input),
    beginItem: (input: Parameters<typeof beginItem>[1]) => beginItem(tx, input),
    finishItem: (input: Parameters<typeof finishItem>[1]) => finishItem(tx, input),
  };
}

export type CommonOperations = ReturnType<typeof commonOperations>;
