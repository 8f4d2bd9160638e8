import { timingSafeEqual } from 'node:crypto';
import { pinOutput } from '#api';
import { counterOf, deriveTransactionKey, encodePinBlock0, initialKsn, tdesEncrypt, toHex, workingKey } from '#dukpt';
import { proofInput, type PinProof, type Refusal } from '#pp791';
import type { DeviceRecord } from '../../database/entities/device.entity.js';
import { InjectionRecord } from '../../database/entities/injection.entity.js';
import type { KeyRecord } from '../../database/entities/key.entity.js';
import { updateRow } from '../../database/rows.js';
import { select } from '../../database/select.js';
import { findInjection } from '../../devices/injections.js';
import { rangesFor, requireNumbers } from '../../devices/ksn-allocation.js';
import { classicStart, isInRange } from '../../devices/ksn-numbers.js';
import { requireAssigned } from '../../keys/assignment.js';
import { admitReader, type Rival } from '../../runs/admission.js';
import { mayBeHeld, recordProof, servingBdk, withInitialKey } from '../../runs/initial-keys.js';
import type { RunTransaction } from '../../runs/run-transaction.js';
import { refusal } from '../../runs/script.js';
import { modelName, type Slot, type SlotKey } from './profile.js';

/** What one of the pad's key sets answered to `76`. */
export interface Finding extends SlotKey {
  answer: PinProof | Refusal;
}

export interface PadArrival {
  findings: Finding[];
  /** The profile's loading key, if it names one and the pad has none. */
  missingLoadingKey: string | undefined;
  rivalSeen: string | undefined;
}

export interface Standing {
  /** The slots that have proven the profile's keys. */
  held: Slot[];
  /** The record has a loading key of the pad's own, which the pad acknowledged. */
  ownLoadingKey: boolean;
}

const testPinBlock = encodePinBlock0(proofInput.pin, proofInput.account);

/** The known PIN is encrypted here too, and the two results are compared. No PIN block is ever decrypted. */
function provesKey(tx: RunTransaction, bdk: KeyRecord, { ksn, pinBlock }: PinProof): Promise<boolean> {
  return withInitialKey(tx, bdk, ksn, (initialKey) => {
    const key = workingKey(deriveTransactionKey(initialKey, ksn), 'pin');
    return timingSafeEqual(tdesEncrypt(key, testPinBlock, { mode: 'ecb' }), pinBlock);
  });
}

/** Whether the set holds a key of this BDK that it may keep. */
async function holdsOwnKey(tx: RunTransaction, { slot, bdk: name, answer }: Finding): Promise<boolean> {
  const { db } = tx.change;
  const bdk = await servingBdk(tx, name);
  if (!answer.ok || counterOf(answer.ksn) === 0 || !(await provesKey(tx, bdk, answer))) return false;
  const ksn = initialKsn(answer.ksn);
  const injection = await findInjection(db, bdk, ksn);
  // One of our numbers that is not on record was given since the backup that this database came from.
  if (!injection) return (await rangesFor(db, bdk.name, tx.merchant ?? '')).some((range) => isInRange(range, ksn));
  if (injection.device !== tx.serial && injection.state === 'proven') {
    throw refusal(
      'ksn_taken',
      `${tx.serial} holds the key of ${injection.device}, with the KSN ${toHex(ksn)}. Quarantine that pad, and set this one aside.`,
    );
  }
  // A counter that has gone back means that the key was loaded again, and now repeats its transaction keys.
  return mayBeHeld(injection, tx, slot) && counterOf(answer.ksn) > Number(injection.lastCounter);
}

/** Records a set's proof. False if it proves no key that the set may keep. */
export async function checkProof(tx: RunTransaction, finding: Finding): Promise<boolean> {
  const { slot, bdk, answer } = finding;
  if (!answer.ok || !(await holdsOwnKey(tx, finding))) return false;
  return recordProof(tx, { slot, bdk: await servingBdk(tx, bdk), ksn: answer.ksn, supersedes: [slot] });
}

/** Every refusal that can be foreseen comes here, before the first change and before anyone is asked for a password. */
export async function admit(tx: RunTransaction, arrival: PadArrival): Promise<Standing | Rival> {
  const { findings, missingLoadingKey, rivalSeen } = arrival;
  const lacking: Finding[] = [];
  for (const finding of findings) if (!(await holdsOwnKey(tx, finding))) lacking.push(finding);
  if (missingLoadingKey !== undefined && lacking.length > 0) {
    throw refusal(
      'loading_key_missing',
      `${tx.serial} has no loading key, and the profile expects ${missingLoadingKey}. ` +
        'Set it aside, or use a profile without loadingKey, which gives each pad its own.',
    );
  }
  const merchant = tx.merchant ?? '';
  for (const name of new Set(lacking.map(({ bdk }) => bdk))) {
    const bdk = await tx.key(name);
    const count = lacking.filter((finding) => finding.bdk === name).length;
    await requireAssigned(tx.change.db, [bdk], merchant);
    await requireNumbers(tx.change.db, { bdk, merchant, count, start: classicStart });
  }

  const admitted = await admitReader(tx, {
    model: modelName,
    firmware: null,
    ksn: undefined,
    newDevice: { output: pinOutput },
    requireSameReader: (device, injections) => requireSamePad(tx, device, injections, lacking),
    rivalSeen,
  });
  if ('rival' in admitted) return admitted;

  const held: Slot[] = [];
  for (const finding of findings) if (await checkProof(tx, finding)) held.push(finding.slot);
  const { loadingKey, loaded } = tx.ownDevice;
  return { held, ownLoadingKey: loadingKey !== null && Boolean(loaded['loading key']?.digest) };
}

/** Anyone can set a pad's serial number, so only its keys show that it is the pad on record. */
async function requireSamePad(
  tx: RunTransaction,
  device: DeviceRecord,
  injections: InjectionRecord[],
  lacking: Finding[],
): Promise<void> {
  for (const { slot, bdk, answer } of lacking) {
    const proven = injections.find((injection) => injection.slot === slot && injection.state === 'proven');
    const loaded = device.loaded[`slot${slot}`];
    const isSpent = !answer.ok && answer.code === 'F';
    // An unfinished load explains any key, or none.
    if (!loaded?.digest || isSpent) continue;
    if (proven && answer.ok && initialKsn(answer.ksn).equals(proven.initialKsn)) {
      // It is the pad on record, and the profile names another BDK.
      if (proven.key !== bdk) continue;
      // Its counter has gone back. Further runs would move it on until it looked right, so the key ends here.
      if (await provesKey(tx, await servingBdk(tx, bdk), answer)) await endReplayedKey(tx, proven);
    }
    if (await releasedSince(tx, loaded.at)) continue;
    throw refusal(
      'serial_taken',
      `${device.serial} does not prove the key that is on record for slot ${slot}. It is another pad, or it was tampered ` +
        'with or reloaded. Quarantine it and inspect it; once it is released, a run gives it new keys.',
    );
  }
}

async function endReplayedKey(tx: RunTransaction, { id, slot, initialKsn: ksn }: InjectionRecord): Promise<void> {
  await updateRow(tx.change.db, InjectionRecord, { id }, { state: 'superseded', supersededAt: new Date() });
  tx.record('device.key-replayed', { slot, initialKsn: toHex(ksn) });
}

async function releasedSince({ change, serial }: RunTransaction, time: string): Promise<boolean> {
  const released = `SELECT FROM audit_events WHERE device = $1 AND kind = 'device.released' AND time >= $2 LIMIT 1`;
  return (await select(change.db, released, [serial, time])).length > 0;
}
