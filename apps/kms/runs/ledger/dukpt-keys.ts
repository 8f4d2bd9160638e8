import { randomBytes } from 'node:crypto';
import { checkValue, counterOf, initialKsn, toHex } from '#dukpt';
import type { Dialect, RolloverMode, Slot } from '#protocol';
import type { InjectionRecord } from '../../database/entities/injection.entity.js';
import type { KeyRecord } from '../../database/entities/key.entity.js';
import { findInjection, issueInitialKey, markProven } from '../../devices/injections.js';
import { claimKsn } from '../../devices/ksn-registry.js';
import { anySessionId, decryptSessionIds, encryptSessionIds } from '../../devices/session-ids.js';
import { requireAssigned } from '../../keys/assignment.js';
import { requireActive, requireKey } from '../../keys/keys.js';
import { swapped } from '../conversation.js';
import { encryptSessionId as encrypt, provesKey, type KeyProof, type SessionChallenge } from '../dukpt-proofs.js';
import type { Desk } from './desk.js';
import { authorityOf, type Trust } from './host-keys.js';

/** A BDK can be withdrawn in the middle of a run. */
export async function servingBdk(desk: Desk, name: string): Promise<KeyRecord> {
  return requireKey(await desk.key(name), undefined, ['active', 'decrypt-only']);
}

/** Checks that this BDK's key for this KSN may be the device's, and claims the KSN. */
async function claim({ change: { db }, own, custodial }: Desk, bdk: KeyRecord, initialKsn: Buffer): Promise<void> {
  const { serial: device, merchant } = own;
  await requireAssigned(db, [bdk], merchant);
  await claimKsn(db, { device, merchant, initialKsn, bdks: [bdk] }, custodial.custody.production);
}

async function withInitialKey<T>(desk: Desk, bdk: KeyRecord, ksn: Buffer, use: (key: Buffer) => T): Promise<T> {
  const key = await desk.custodial.store.initialKey(bdk, ksn);
  try {
    return use(key);
  } finally {
    key.fill(0);
  }
}

export function holdsKey(desk: Desk, bdk: KeyRecord, proof: KeyProof): Promise<boolean> {
  return withInitialKey(desk, bdk, proof.ksn, (key) => provesKey(key, proof));
}

/** A key stays with its slot, its device and its merchant, and does not come back once it has been replaced. */
export function mayBeHeld(injection: InjectionRecord, { serial, merchant }: Desk, slot: Slot): boolean {
  const isHere = injection.device === serial && injection.slot === slot && injection.merchant === merchant;
  return isHere && injection.state !== 'superseded';
}

export async function signInitialKey(desk: Desk, input: { trust: Trust; slot: Slot; bdk: string; ksn: Buffer }) {
  const { slot, ksn } = input;
  const bdk = requireActive(await desk.key(input.bdk), 'bdk-tdes');
  await claim(desk, bdk, ksn);
  const authority = await authorityOf(desk, input.trust);
  const { signature, kcv } = await desk.custodial.readerKeys.signInitialKey(authority, slot, bdk, ksn);
  const holder = { ...desk.own, batch: desk.run.batch };
  await issueInitialKey(desk.change, holder, { slot, bdk, initialKsn: ksn, kcv, state: 'issued' });
  return signature;
}

/** A random key that protects nothing. It is returned so that a qualification can try the dialects with it. */
export async function signThrowawayKey(desk: Desk, { trust, slot }: { trust: Trust; slot: Slot }) {
  const key = randomBytes(16);
  const authority = await authorityOf(desk, trust);
  desk.record('device.throwaway-key-sent', { slot });
  return { key, signature: await desk.custodial.readerKeys.signThrowawayKey(authority, slot, key) };
}

/** Whether a reply to `90 06` proves this BDK's key for the slot. If so, that goes on record. */
export async function checkProof(
  desk: Desk,
  input: { slot: Slot; bdk: string; proof: KeyProof; rollover: RolloverMode },
) {
  const { slot, proof, rollover } = input;
  const { change } = desk;
  const bdk = await servingBdk(desk, input.bdk);
  if (!(await holdsKey(desk, bdk, proof))) return false;

  const ksn = initialKsn(proof.ksn);
  let injection = await findInjection(change.db, bdk, ksn);
  if (!injection) {
    // Keyed elsewhere, or since the backup that this database came from. Loading it again would restart its counter.
    await claim(desk, bdk, ksn);
    const kcv = await withInitialKey(desk, bdk, ksn, (key) => checkValue(key, 'tdes'));
    const holder = { ...desk.own, batch: desk.run.batch };
    injection = await issueInitialKey(change, holder, { slot, bdk, initialKsn: ksn, kcv, state: 'found' });
  }
  if (!mayBeHeld(injection, desk, slot)) return false;

  await markProven(change, injection, counterOf(proof.ksn), rollover === 1);
  const proven = { digest: injection.kcv, evidence: 'proven' as const, at: new Date().toISOString() };
  desk.update({ rollover, loaded: { ...desk.own.loaded, [`slot${slot}`]: proven } });
  desk.record('device.key-proven', { slot, ksn: toHex(proof.ksn), initialKeyKcv: injection.kcv }, bdk);
  return true;
}

/** The data of `90 02`. The ID is stored first, since the reader may take it without the answer getting back. */
export async function encryptSessionId(
  desk: Desk,
  input: { bdk: string; challenge: SessionChallenge; dialect: Dialect },
) {
  const { challenge, dialect } = input;
  const { keyring } = desk.custodial.custody;
  const device = desk.own;
  const bdk = await servingBdk(desk, input.bdk);
  if ((await findInjection(desk.change.db, bdk, initialKsn(challenge.ksn)))?.device !== device.serial) throw swapped();

  const ids = decryptSessionIds(keyring, device);
  if (ids.length === 0 && device.profileName !== null) ids.push({ id: anySessionId, acknowledged: true });
  const fresh = ids[0]?.acknowledged === false ? ids.shift() : undefined;
  const { id } = fresh ?? { id: toHex(randomBytes(8)) };
  desk.update({ sessionIds: encryptSessionIds(keyring, device.serial, [{ id, acknowledged: false }, ...ids]) });
  desk.record('device.session-id-sent', {}, bdk);
  return withInitialKey(desk, bdk, challenge.ksn, (key) => encrypt(key, challenge, Buffer.from(id, 'hex'), dialect));
}

export function recordSessionId(desk: Desk): void {
  const { keyring } = desk.custodial.custody;
  const ids = decryptSessionIds(keyring, desk.own).map((id, at) =>
    at === 0 ? { ...id, acknowledged: true } : { until: Date.now(), ...id },
  );
  desk.update({ sessionIds: encryptSessionIds(keyring, desk.serial, ids), renewSession: false });
}
