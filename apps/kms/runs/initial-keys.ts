/** The rules for DUKPT initial keys that hold in every model's runs. */
import { checkValue, counterOf, initialKsn, toHex } from '#dukpt';
import type { Reader } from '../database/access.js';
import type { DeviceRecord } from '../database/entities/device.entity.js';
import type { InjectionRecord } from '../database/entities/injection.entity.js';
import type { KeyRecord } from '../database/entities/key.entity.js';
import { preparedRead } from '../database/statements.js';
import { findInjection, issueInitialKey, markProven, type InitialKey } from '../devices/injections.js';
import { claimKsn } from '../devices/ksn-registry.js';
import { requireAssigned } from '../keys/assignment.js';
import { requireKey } from '../keys/keys.js';
import type { RunTransaction } from '../runs/run-transaction.js';

/** A BDK can be withdrawn in the middle of a run. */
export async function servingBdk(tx: RunTransaction, name: string): Promise<KeyRecord> {
  return requireKey(await tx.key(name), undefined, ['active', 'decrypt-only']);
}

/** Checks that this BDK's key for this KSN may be the device's, and claims the KSN. */
export async function claimInitialKsn(
  { change: { db }, ownDevice, services }: RunTransaction,
  bdk: KeyRecord,
  initialKsn: Buffer,
): Promise<void> {
  const { serial: device, merchant } = ownDevice;
  await requireAssigned(db, [bdk], merchant);
  await claimKsn(db, { device, merchant, initialKsn, bdks: [bdk] }, services.custody.production);
}

export async function withInitialKey<T>(
  tx: RunTransaction,
  bdk: KeyRecord,
  ksn: Buffer,
  use: (key: Buffer) => T,
): Promise<T> {
  const key = await tx.services.store.initialKey(bdk, ksn);
  try {
    return use(key);
  } finally {
    key.fill(0);
  }
}

/** A key stays with its slot, its device and its merchant, and does not come back once it has been replaced. */
export function mayBeHeld(injection: InjectionRecord, { serial, merchant }: RunTransaction, slot: number): boolean {
  const isHere = injection.device === serial && injection.slot === slot && injection.merchant === merchant;
  return isHere && injection.state !== 'superseded';
}

/** Call this in the operation that builds the command which carries the key, so that it is on record before it leaves. */
export function recordInitialKey(tx: RunTransaction, key: InitialKey & { kcv: string; state: 'issued' | 'found' }) {
  return issueInitialKey(tx.change, { ...tx.ownDevice, batch: tx.run.batch }, key);
}

/** The keys that a device has proven for its present merchant, by slot. */
export function provenKeys(db: Reader, { serial, merchant }: DeviceRecord) {
  const sql = `SELECT slot, upper(encode(initial_ksn, 'hex')) AS ksn, kcv FROM injections
    WHERE device = $1 AND merchant = $2 AND state = 'proven' ORDER BY slot`;
  return preparedRead<{ slot: number; ksn: string; kcv: string }>(db, 'proven keys', sql, [serial, merchant]);
}

interface Proof {
  slot: number;
  bdk: KeyRecord;
  /** The KSN of the proof, with its counter. */
  ksn: Buffer;
  /** The slots whose earlier keys this one replaces. */
  supersedes: number[];
}

/** Records that a slot has proven this BDK's key. False if the record says that the key cannot be there. */
export async function recordProof(tx: RunTransaction, { slot, bdk, ksn, supersedes }: Proof): Promise<boolean> {
  const initial = initialKsn(ksn);
  let injection = await findInjection(tx.change.db, bdk, initial);
  if (!injection) {
    // Keyed elsewhere, or since the backup that this database came from. Loading it again would restart its counter.
    await claimInitialKsn(tx, bdk, initial);
    const kcv = await withInitialKey(tx, bdk, initial, (key) =>
      checkValue(key, bdk.type === 'bdk-aes' ? 'aes' : 'tdes'),
    );
    injection = await recordInitialKey(tx, { slot, bdk, initialKsn: initial, kcv, state: 'found' });
  }
  if (!mayBeHeld(injection, tx, slot)) return false;

  await markProven(tx.change, injection, counterOf(ksn), supersedes);
  const proven = { digest: injection.kcv, evidence: 'proven' as const, at: new Date().toISOString() };
  tx.update({ loaded: { ...tx.ownDevice.loaded, [`slot${slot}`]: proven } });
  tx.record('device.key-proven', { slot, ksn: toHex(ksn), initialKeyKcv: injection.kcv }, bdk);
  return true;
}
