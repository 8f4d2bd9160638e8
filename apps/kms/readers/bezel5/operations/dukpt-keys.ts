import { randomBytes } from 'node:crypto';
import { initialKsn, toHex } from '#dukpt';
import type { Dialect, RolloverMode, Slot } from '#protocol';
import type { ReaderKeys } from '../../../custody/reader-keys.js';
import type { KeyRecord } from '../../../database/entities/key.entity.js';
import { findInjection } from '../../../devices/injections.js';
import { anySessionId, decryptSessionIds, encryptSessionIds } from '../../../devices/session-ids.js';
import { requireActive } from '../../../keys/keys.js';
import {
  claimInitialKsn,
  recordInitialKey,
  recordProof,
  servingBdk,
  withInitialKey,
} from '../../../runs/initial-keys.js';
import { interruption } from '../../../runs/interruptions.js';
import type { RunTransaction } from '../../../runs/run-transaction.js';
import { encryptSessionId as encrypt, provesKey, type KeyProof, type SessionChallenge } from '../dukpt-proofs.js';
import { authorityOf, type OpenedChallenge } from './host-keys.js';

export function holdsKey(tx: RunTransaction, bdk: KeyRecord, proof: KeyProof): Promise<boolean> {
  return withInitialKey(tx, bdk, proof.ksn, (key) => provesKey(key, proof));
}

export async function signInitialKey(
  tx: RunTransaction,
  input: { trust: OpenedChallenge; slot: Slot; bdk: string; ksn: Buffer },
  readerKeys: ReaderKeys,
) {
  const { slot, ksn } = input;
  const bdk = requireActive(await tx.key(input.bdk), 'bdk-tdes');
  await claimInitialKsn(tx, bdk, ksn);
  const authority = await authorityOf(tx, input.trust);
  const { signature, kcv } = await readerKeys.signInitialKey(authority, slot, bdk, ksn);
  await recordInitialKey(tx, { slot, bdk, initialKsn: ksn, kcv, state: 'issued' });
  return signature;
}

/** A random key that protects nothing. It is returned so that a qualification can try the dialects with it. */
export async function signThrowawayKey(
  tx: RunTransaction,
  { trust, slot }: { trust: OpenedChallenge; slot: Slot },
  readerKeys: ReaderKeys,
) {
  const key = randomBytes(16);
  const authority = await authorityOf(tx, trust);
  tx.record('device.throwaway-key-sent', { slot });
  return { key, signature: await readerKeys.signThrowawayKey(authority, slot, key) };
}

/** Whether a reply to `90 06` proves this BDK's key for the slot. If so, that goes on record. */
export async function checkProof(
  tx: RunTransaction,
  input: { slot: Slot; bdk: string; proof: KeyProof; rollover: RolloverMode },
) {
  const { slot, proof, rollover } = input;
  const bdk = await servingBdk(tx, input.bdk);
  if (!(await holdsKey(tx, bdk, proof))) return false;

  // In rollover mode 1 the reader uses one key only, so the other slot's key is superseded too.
  const supersedes = rollover === 1 ? [1, 2] : [slot];
  if (!(await recordProof(tx, { slot, bdk, ksn: proof.ksn, supersedes }))) return false;
  tx.update({ rollover });
  return true;
}

/** The data of `90 02`. The ID is stored first, since the reader may take it without the answer getting back. */
export async function encryptSessionId(
  tx: RunTransaction,
  input: { bdk: string; challenge: SessionChallenge; dialect: Dialect },
) {
  const { challenge, dialect } = input;
  const { keyring } = tx.services.custody;
  const device = tx.ownDevice;
  const bdk = await servingBdk(tx, input.bdk);
  if ((await findInjection(tx.change.db, bdk, initialKsn(challenge.ksn)))?.device !== device.serial)
    throw interruption('reader_swapped');

  const ids = decryptSessionIds(keyring, device);
  if (ids.length === 0 && device.profileName !== null) ids.push({ id: anySessionId, acknowledged: true });
  const fresh = ids[0]?.acknowledged === false ? ids.shift() : undefined;
  const previous = ids[0]?.id;
  // A profile with no session ID erases the earlier ones, so deriving would bring back one that has been replaced.
  const id =
    fresh?.id ?? (previous === anySessionId ? toHex(randomBytes(8)) : keyring.sessionId(device.serial, previous));
  tx.update({ sessionIds: encryptSessionIds(keyring, device.serial, [{ id, acknowledged: false }, ...ids]) });
  tx.record('device.session-id-sent', {}, bdk);
  return withInitialKey(tx, bdk, challenge.ksn, (key) => encrypt(key, challenge, Buffer.from(id, 'hex'), dialect));
}

export function recordSessionId(tx: RunTransaction): void {
  const { keyring } = tx.services.custody;
  const ids = decryptSessionIds(keyring, tx.ownDevice).map((id, at) =>
    at === 0 ? { ...id, acknowledged: true } : { until: Date.now(), ...id },
  );
  tx.update({ sessionIds: encryptSessionIds(keyring, tx.serial, ids), renewSession: false });
}
