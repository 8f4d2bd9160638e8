import { initialKsn } from '#dukpt';
import type { Dialect, Slot } from '#protocol';
import { DeviceRecord } from '../../../database/entities/device.entity.js';
import { InjectionRecord } from '../../../database/entities/injection.entity.js';
import { KsnClaimRecord } from '../../../database/entities/ksn-claim.entity.js';
import { findInjection, requireUnissued } from '../../../devices/injections.js';
import type { KeyProof } from '../../../readers/bezel5/dukpt-proofs.js';
import { holdsKey } from '../../../readers/bezel5/operations/dukpt-keys.js';
import { recordHostKey } from '../../../readers/bezel5/operations/host-keys.js';
import { admitReader, screenReader, type Rival } from '../../../runs/admission.js';
import { mayBeHeld } from '../../../runs/initial-keys.js';
import type { RunTransaction } from '../../../runs/run-transaction.js';
import { refusal } from '../../../runs/script.js';
import { modelName } from '../model-name.js';

/** What the record says that a device holds. */
export interface RecordedState {
  slots: Partial<Record<Slot, { bdk: string; ksn: Buffer }>>;
  /** Digests by item. */
  loaded: Record<string, string>;
  recorded: Record<string, string>;
  renewSession: boolean;
}

export interface Bezel5Arrival {
  hostKey: string;
  firmware: string;
  dialect: Dialect;
  proof: KeyProof | undefined;
  /** The profile's BDK for slot 1. */
  bdk: string | undefined;
  spent: boolean;
  /** The other run's position when this one last looked. */
  rivalSeen: string | undefined;
}

export interface Screened {
  /** The reader's manifest values. */
  values: Record<string, string>;
  /** Those that its record says it may trust. */
  hostKeys: string[];
  maxFrameBytes?: number;
}

export async function screen(tx: RunTransaction): Promise<Screened> {
  const { values, device } = await screenReader(tx, modelName);
  const hostKeys = [device?.pendingHostKey, device?.hostKey].filter((key) => typeof key === 'string');
  const { request } = tx.run;
  return { values, hostKeys, maxFrameBytes: request.purpose === 'provision' ? request.maxFrameBytes : undefined };
}

/** Journals store this answer, so its field `standing` cannot be renamed. */
export async function admit(tx: RunTransaction, arrival: Bezel5Arrival): Promise<{ standing: RecordedState } | Rival> {
  const admitted = await admitReader(tx, {
    model: modelName,
    firmware: arrival.firmware,
    ksn: arrival.proof && initialKsn(arrival.proof.ksn),
    newDevice: { dialect: { ...arrival.dialect } },
    requireSameReader: (device, injections) => requireSameReader(tx, device, injections, arrival),
    rivalSeen: arrival.rivalSeen,
  });
  if ('rival' in admitted) return admitted;

  const device = tx.ownDevice;
  // A reader that has gone back to another host key has been reset, so nothing else that it held can be assumed.
  if (wasReset(device, arrival)) tx.update({ loaded: {}, recorded: {}, complete: false });
  await recordHostKey(tx, arrival.hostKey);

  const proven = admitted.injections.filter(({ state }) => state === 'proven');
  return {
    standing: {
      slots: Object.fromEntries(proven.map(({ slot, key, initialKsn }) => [slot, { bdk: key, ksn: initialKsn }])),
      loaded: Object.fromEntries(Object.entries(device.loaded).map(([item, { digest }]) => [item, digest])),
      recorded: device.recorded,
      renewSession: device.renewSession,
    },
  };
}

const wasReset = ({ hostKey, pendingHostKey }: DeviceRecord, arrival: Bezel5Arrival) =>
  hostKey !== null && arrival.hostKey !== hostKey && arrival.hostKey !== pendingHostKey;

/** The KSN, the host key and slot 1's key must agree with the record. */
async function requireSameReader(
  tx: RunTransaction,
  device: DeviceRecord,
  injections: InjectionRecord[],
  arrival: Bezel5Arrival,
) {
  const { db } = tx.change;
  const { serial } = device;
  const { proof, spent } = arrival;
  const impostor = (why: string) =>
    refusal('serial_taken', `Another reader is on record as ${serial}: ${why}. Set this one aside.`);

  const claims = await db.findBy(KsnClaimRecord, { device: serial });
  const ksn = proof && initialKsn(proof.ksn);
  // A KSN may change with a key, so an unfinished load explains a new one.
  const midLoad = device.loaded.slot1?.digest === '' && !wasReset(device, arrival);
  if (ksn && claims.length > 0 && !midLoad && !claims.some((claim) => claim.initialKsn.equals(ksn))) {
    throw impostor('this one reports another KSN');
  }
  if (arrival.bdk === undefined || spent) return;

  const bdk = await tx.key(arrival.bdk);
  const onRecord = injections.find(({ slot, key }) => slot === 1 && key === bdk.name);
  const earlier = ksn ? await findInjection(db, bdk, ksn) : onRecord;
  if (!earlier) return;
  if (proof && mayBeHeld(earlier, tx, 1) && (await holdsKey(tx, bdk, proof))) return;
  await requireUnissued(db, bdk, earlier.initialKsn, { device: serial, slot: 1, merchant: device.merchant });
  if (wasReset(device, arrival)) throw impostor('that one was sent a key after taking another host key');
}
