import { In } from 'typeorm';
import { toHex } from '#dukpt';
import { BatchLineRecord } from '../database/entities/batch-line.entity.js';
import { DeviceRecord } from '../database/entities/device.entity.js';
import { InjectionRecord } from '../database/entities/injection.entity.js';
import type { KeyRecord } from '../database/entities/key.entity.js';
import { KsnClaimRecord } from '../database/entities/ksn-claim.entity.js';
import { RunRecord } from '../database/entities/run.entity.js';
import { findRow, insertRow } from '../database/rows.js';
import { lockName } from '../database/statements.js';
import { findInjection, requireUnissued } from '../devices/injections.js';
import { recordClaim, requireClaimable } from '../devices/ksn-registry.js';
import { requireAssigned } from '../keys/assignment.js';
import { findProfile } from '../profiles/profiles.js';
import { objectionToRun } from '../shipping/admission.js';
import { second } from '../time.js';
import { servingBdk } from './initial-keys.js';
import type { RunTransaction } from './run-transaction.js';
import { exchange, refusal, type Script } from './script.js';

/** The reader in front of a run, as its model has identified it. */
export interface Arrival {
  model: string;
  /** Null for a model that does not report it. */
  firmware: string | null;
  /** The initial KSN that the reader reports, if its model reports one. It is claimed for the device. */
  ksn: Buffer | undefined;
  /** The model's own columns, for a device that is not yet on record. */
  newDevice: Partial<DeviceRecord>;
  /** For a device on record: refuses the reader unless it is that device. A serial number is only a label. */
  requireSameReader(device: DeviceRecord, injections: InjectionRecord[]): Promise<void>;
  /** The other run's position when this one last looked. */
  rivalSeen: string | undefined;
}

/** Another run has the device, and is at this position. */
export interface Rival {
  rival: string;
}

/** A run that has not moved for this long gives way. If it wakes after all, it is sent nothing more. */
const rivalPatience = 2.5 * second;

/** The device's name: its serial number, or without one, whatever its KSN is on record as. */
export async function nameDevice(
  tx: RunTransaction,
  { serial, ksn }: { serial?: string; ksn?: Buffer },
): Promise<string> {
  const claim = ksn && (await tx.change.db.findOneBy(KsnClaimRecord, { initialKsn: ksn }));
  // A KSN that belongs to a device with a serial number does not make this reader that device.
  const known = claim && /^[0-9A-F]{20}$/.test(claim.device) ? claim.device : undefined;
  const device = serial ?? known ?? toHex(ksn ?? Buffer.alloc(0));
  tx.run.serial = device;
  return device;
}

/** Refuses a reader that the batch does not list or that may not be run. Gives its manifest values and its record. */
export async function screenReader(tx: RunTransaction, model: string) {
  const { serial, run } = tx;
  const { db } = tx.change;
  const line = run.batch === null ? undefined : await findRow(db, BatchLineRecord, { batch: run.batch, serial });
  if (line === null || line?.state === 'unlisted') {
    throw refusal(
      'not_in_batch',
      `${serial} is not on the manifest of ${run.batch}. Set it aside; nothing was changed.`,
    );
  }
  requireScanMatches(tx);
  const device = await findRow(db, DeviceRecord, { serial });
  if (device) requireRunnable(tx, device, model);
  const values: Record<string, string> = { ...line?.values, serial };
  return { values, device };
}

function requireScanMatches({ serial, run: { request } }: RunTransaction): void {
  if (request.purpose !== 'provision' || request.scanned === undefined || request.scanned === serial) return;
  throw refusal(
    'scan_mismatch',
    `This reader is ${serial}, but the barcode was ${request.scanned ?? 'not a serial of this batch'}. Check that Caps ` +
      'Lock is off, plug it in again and scan it. If its label is wrong, set it aside; nothing was changed.',
  );
}

/** Makes this run the only one that may change the device, once the reader has shown that it is that device. */
export async function admitReader(
  tx: RunTransaction,
  arrival: Arrival,
): Promise<{ injections: InjectionRecord[] } | Rival> {
  const { serial, run } = tx;
  const { db } = tx.change;
  const { model, ksn } = arrival;
  // A new device has no row to lock. The serial always goes first, so two runs cannot wait on each other.
  for (const lock of [`serial ${serial}`, ...(ksn ? [`ksn ${toHex(ksn)}`] : [])]) {
    tx.change.pipeline(lockName(db, lock));
  }

  let device = await tx.lockDevice();
  if (device) requireRunnable(tx, device, model);
  const objection = await objectionToRun(db, serial, device !== null);
  if (objection) throw refusal(objection.code, objection.message);
  const merchant = tx.merchant ?? '';
  const bdks = await profileBdks(tx);
  await requireAssigned(db, bdks, merchant);
  const { production } = tx.services.custody;
  const claimed = ksn && (await requireClaimable(db, { device: serial, merchant, initialKsn: ksn, bdks }, production));

  const injections = device
    ? await db.findBy(InjectionRecord, { device: serial, state: In(['issued', 'proven']) })
    : [];
  if (ksn) await requireOwnKeys(tx, bdks, ksn);
  if (device) {
    await arrival.requireSameReader(device, injections);
    const rival = await findRival(tx, device, arrival.rivalSeen);
    if (rival) return { rival };
  } else {
    const fresh = { model, merchant, state: 'provisioning' } as const;
    device = await insertRow(db, DeviceRecord, { ...arrival.newDevice, serial, ...fresh });
  }

  if (ksn && !claimed) await recordClaim(db, serial, ksn);
  tx.device = device;
  run.admitted = true;
  tx.update({ run: run.id, firmware: arrival.firmware });
  tx.record('run.started', { ...run.request, firmware: arrival.firmware, port: run.port, ksn: ksn && toHex(ksn) });
  return { injections };
}

/**
 * A script's side of `admitReader`. If another run has the device, that run is either dead, because its station or link
 * failed and the reader has moved here, or alive, in which case two readers claim one identity. A short wait tells which.
 */
export function* waitForAdmission<Admitted extends object>(
  serial: string,
  attempt: (rivalSeen: string | undefined) => Script<Admitted | Rival>,
): Script<Admitted> {
  let rivalSeen: string | undefined;
  for (;;) {
    const answer = yield* attempt(rivalSeen);
    if (!('rival' in answer)) return answer;
    if (rivalSeen !== undefined && answer.rival !== rivalSeen) {
      throw refusal('device_busy', `Another station is running a reader that is also ${serial}. Set this one aside.`);
    }
    rivalSeen = answer.rival;
    yield* exchange([], undefined, { pauseMs: 500 });
  }
}

async function profileBdks(tx: RunTransaction): Promise<KeyRecord[]> {
  const { request } = tx.run;
  if (request.purpose !== 'provision') return [];
  const { spec } = await findProfile(tx.change.db, request.profile.name, request.profile.version);
  const bdks = [];
  for (const name of tx.services.profiles.bdkNames(spec)) bdks.push(await servingBdk(tx, name));
  return bdks;
}

/** An initial key that went to another merchant, or to a device that lost this KSN, would be refused in mid-run. */
async function requireOwnKeys({ change: { db }, serial, merchant }: RunTransaction, bdks: KeyRecord[], ksn: Buffer) {
  for (const bdk of bdks) {
    const earlier = await findInjection(db, bdk, ksn);
    if (earlier && (earlier.merchant !== merchant || earlier.device !== serial)) await requireUnissued(db, bdk, ksn);
  }
}

function requireRunnable(
  { merchant, run }: RunTransaction,
  { serial, state, reason, ...device }: DeviceRecord,
  model: string,
): void {
  if (run.request.purpose === 'qualify') {
    throw refusal(
      'device_on_record',
      `${serial} is on record, and qualifying would overwrite its keys. Use another reader.`,
    );
  }
  if (state === 'quarantined' || state === 'retired') {
    throw refusal(`device_${state}`, `${serial} is ${state} (${reason}). Set it aside.`);
  }
  if (device.model !== model) throw refusal('serial_taken', `${serial} is on record as another kind of device.`);
  if (device.merchant !== merchant) {
    throw refusal('other_merchant', `${serial} belongs to ${device.merchant}. Move it first: keyroom device move.`);
  }
}

/** Where another run of this device stands, if it has moved lately or since it was last seen. */
async function findRival(
  tx: RunTransaction,
  device: DeviceRecord,
  seen: string | undefined,
): Promise<string | undefined> {
  const rival = device.run === null ? null : await tx.change.db.findOneBy(RunRecord, { id: device.run });
  if (!rival || rival.result) return undefined;
  const position = `${rival.id} ${rival.step}`;
  const moved = seen !== undefined && seen !== position;
  return moved || Date.now() - rival.updatedAt.getTime() < rivalPatience ? position : undefined;
}
