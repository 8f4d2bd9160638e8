import { In } from 'typeorm';
import { initialKsn, toHex } from '#dukpt';
import type { Dialect, Slot } from '#protocol';
import { BatchLineRecord } from '../../database/entities/batch-line.entity.js';
import { DeviceRecord } from '../../database/entities/device.entity.js';
import { InjectionRecord } from '../../database/entities/injection.entity.js';
import type { KeyRecord } from '../../database/entities/key.entity.js';
import { KsnClaimRecord } from '../../database/entities/ksn-claim.entity.js';
import { RunRecord } from '../../database/entities/run.entity.js';
import { findRow, insertRow } from '../../database/rows.js';
import { prepared } from '../../database/statements.js';
import { findInjection, requireUnissued } from '../../devices/injections.js';
import { recordClaim, requireClaimable } from '../../devices/ksn-registry.js';
import { requireAssigned } from '../../keys/assignment.js';
import { findProfile } from '../../profiles/profiles.service.js';
import { second } from '../../time.js';
import type { KeyProof } from '../dukpt-proofs.js';
import { refusal } from '../script.js';
import type { Desk } from './desk.js';
import { holdsKey, mayBeHeld, servingBdk } from './dukpt-keys.js';
import { recordHostKey } from './host-keys.js';

/** What the record says that a device holds. */
export interface Standing {
  slots: Partial<Record<Slot, { bdk: string; ksn: Buffer }>>;
  /** Digests by item. */
  loaded: Record<string, string>;
  recorded: Record<string, string>;
  renewSession: boolean;
}

export interface Arrival {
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

/** A run that has not moved for this long gives way. If it wakes after all, it is sent nothing more. */
const rivalPatience = 2.5 * second;

/** The device's name: its serial number, or without one, whatever its KSN is on record as. */
export async function name(desk: Desk, { serial, ksn }: { serial?: string; ksn?: Buffer }): Promise<string> {
  const claim = ksn && (await desk.change.db.findOneBy(KsnClaimRecord, { initialKsn: ksn }));
  // A KSN that belongs to a device with a serial number does not make this reader that device.
  const known = claim && /^[0-9A-F]{20}$/.test(claim.device) ? claim.device : undefined;
  const device = serial ?? known ?? toHex(ksn ?? Buffer.alloc(0));
  desk.run.serial = device;
  return device;
}

/** Refuses a reader that the batch does not list or that may not be run. Gives its values and recorded host keys. */
export async function screen(desk: Desk): Promise<{ values: Record<string, string>; hostKeys: string[] }> {
  const { serial, run } = desk;
  const { db } = desk.change;
  const line = run.batch === null ? undefined : await findRow(db, BatchLineRecord, { batch: run.batch, serial });
  if (line === null || line?.state === 'unlisted') {
    throw refusal(
      'not_in_batch',
      `${serial} is not on the manifest of ${run.batch}. Set it aside; nothing was changed.`,
    );
  }
  const device = await findRow(db, DeviceRecord, { serial });
  if (device) requireRunnable(desk, device);
  const hostKeys = [device?.pendingHostKey, device?.hostKey].filter((key) => typeof key === 'string');
  return { values: { ...line?.values, serial }, hostKeys };
}

/** Makes this run the only one that may change the device, once the reader has shown that it is that device. */
export async function admit(desk: Desk, arrival: Arrival): Promise<{ standing: Standing } | { rival: string }> {
  const { serial, run } = desk;
  const { db } = desk.change;
  const ksn = arrival.proof && initialKsn(arrival.proof.ksn);
  // A new device has no row to lock. The serial always goes first, so two runs cannot wait on each other.
  for (const lock of [`serial ${serial}`, ...(ksn ? [`ksn ${toHex(ksn)}`] : [])]) {
    desk.change.pipeline(prepared(db, 'name lock', 'SELECT pg_advisory_xact_lock(hashtextextended($1, 0))', [lock]));
  }

  let device = await desk.lockDevice();
  if (device) requireRunnable(desk, device);
  const merchant = desk.merchant ?? '';
  const bdks = await profileBdks(desk);
  await requireAssigned(db, bdks, merchant);
  const { production } = desk.custodial.custody;
  const claimed = ksn && (await requireClaimable(db, { device: serial, merchant, initialKsn: ksn, bdks }, production));

  const injections = device
    ? await db.findBy(InjectionRecord, { device: serial, state: In(['issued', 'proven']) })
    : [];
  if (ksn) await requireOwnKeys(desk, bdks, ksn);
  if (device) {
    await requireSameReader(desk, device, injections, arrival);
    const rival = await findRival(desk, device, arrival.rivalSeen);
    if (rival) return { rival };
  } else {
    const fresh = { model: 'bezel5', merchant, state: 'provisioning', dialect: arrival.dialect } as const;
    device = await insertRow(db, DeviceRecord, { serial, ...fresh });
  }

  if (ksn && !claimed) await recordClaim(db, serial, ksn);
  desk.device = device;
  run.admitted = true;
  // A reader that has gone back to another host key has been reset, so nothing else that it held can be assumed.
  if (hasRegressed(device, arrival)) desk.update({ loaded: {}, recorded: {}, complete: false });
  desk.update({ run: run.id, firmware: arrival.firmware });
  desk.record('run.started', { ...run.request, firmware: arrival.firmware, port: run.port, ksn: ksn && toHex(ksn) });
  await recordHostKey(desk, arrival.hostKey);

  const proven = injections.filter(({ state }) => state === 'proven');
  return {
    standing: {
      slots: Object.fromEntries(proven.map(({ slot, key, initialKsn }) => [slot, { bdk: key, ksn: initialKsn }])),
      loaded: Object.fromEntries(Object.entries(device.loaded).map(([item, { digest }]) => [item, digest])),
      recorded: device.recorded,
      renewSession: device.renewSession,
    },
  };
}

async function profileBdks(desk: Desk): Promise<KeyRecord[]> {
  const { request } = desk.run;
  if (request.purpose !== 'provision') return [];
  const { dukpt } = (await findProfile(desk.change.db, request.profile.name, request.profile.version)).spec;
  const bdks = [];
  for (const name of [dukpt?.slot1, dukpt?.slot2]) if (name !== undefined) bdks.push(await servingBdk(desk, name));
  return bdks;
}

/** An initial key that went to another merchant, or to a device that lost this KSN, would be refused in mid-run. */
async function requireOwnKeys({ change: { db }, serial, merchant }: Desk, bdks: KeyRecord[], ksn: Buffer) {
  for (const bdk of bdks) {
    const earlier = await findInjection(db, bdk, ksn);
    if (earlier && (earlier.merchant !== merchant || earlier.device !== serial)) await requireUnissued(db, bdk, ksn);
  }
}

function requireRunnable({ merchant, run }: Desk, { serial, state, reason, ...device }: DeviceRecord): void {
  if (run.request.purpose === 'qualify') {
    throw refusal(
      'device_on_record',
      `${serial} is on record, and qualifying would overwrite its keys. Use another reader.`,
    );
  }
  if (state === 'quarantined' || state === 'retired') {
    throw refusal(`device_${state}`, `${serial} is ${state} (${reason}). Set it aside.`);
  }
  if (device.model !== 'bezel5') throw refusal('serial_taken', `${serial} is on record as another kind of device.`);
  if (device.merchant !== merchant) {
    throw refusal('other_merchant', `${serial} belongs to ${device.merchant}. Move it first: keyroom device move.`);
  }
}

const hasRegressed = ({ hostKey, pendingHostKey }: DeviceRecord, arrival: Arrival) =>
  hostKey !== null && arrival.hostKey !== hostKey && arrival.hostKey !== pendingHostKey;

/** A serial number is only a label. The KSN, the host key and the slot's key must agree with the record too. */
async function requireSameReader(desk: Desk, device: DeviceRecord, injections: InjectionRecord[], arrival: Arrival) {
  const { db } = desk.change;
  const { serial } = device;
  const { proof, spent } = arrival;
  const impostor = (why: string) =>
    refusal('serial_taken', `Another reader is on record as ${serial}: ${why}. Set this one aside.`);

  const claims = await db.findBy(KsnClaimRecord, { device: serial });
  const ksn = proof && initialKsn(proof.ksn);
  // A KSN may change with a key, so an unfinished load explains a new one.
  const midLoad = device.loaded.slot1?.digest === '' && !hasRegressed(device, arrival);
  if (ksn && claims.length > 0 && !midLoad && !claims.some((claim) => claim.initialKsn.equals(ksn))) {
    throw impostor('this one reports another KSN');
  }
  if (arrival.bdk === undefined || spent) return;

  const bdk = await desk.key(arrival.bdk);
  const onRecord = injections.find(({ slot, key }) => slot === 1 && key === bdk.name);
  const earlier = ksn ? await findInjection(db, bdk, ksn) : onRecord;
  if (!earlier) return;
  if (proof && mayBeHeld(earlier, desk, 1) && (await holdsKey(desk, bdk, proof))) return;
  await requireUnissued(db, bdk, earlier.initialKsn, { device: serial, slot: 1, merchant: device.merchant });
  if (hasRegressed(device, arrival)) throw impostor('that one was sent a key after taking another host key');
}

/** Where another run of this device stands, if it has moved lately or since it was last seen. */
async function findRival(desk: Desk, device: DeviceRecord, seen: string | undefined): Promise<string | undefined> {
  const rival = device.run === null ? null : await desk.change.db.findOneBy(RunRecord, { id: device.run });
  if (!rival || rival.result) return undefined;
  const position = `${rival.id} ${rival.step}`;
  const moved = seen !== undefined && seen !== position;
  return moved || Date.now() - rival.updatedAt.getTime() < rivalPatience ? position : undefined;
}
