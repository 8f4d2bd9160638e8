import type { EntityManager } from 'typeorm';
import { toHex } from '#dukpt';
import type { Change } from '../audit/trail.js';
import { findRow, insertRow, offerRow, saveRow, updateRow } from '../database/rows.js';
import { prepared } from '../database/statements.js';
import type { KeyRecord } from '../keys/records.js';
import { conflict } from '../problem.js';
import { InjectionRecord, KsnClaimRecord, type DeviceRecord } from './records.js';

type Holder = Pick<DeviceRecord, 'serial' | 'merchant'> & Partial<Pick<DeviceRecord, 'batch'>>;

export interface InitialKey {
  slot: number;
  bdk: KeyRecord;
  initialKsn: Buffer;
}

/** Of two devices that report one KSN, the first to get here has it for good. */
export async function claimKsn(db: EntityManager, device: string, initialKsn: Buffer): Promise<void> {
  const claim = offerRow(db, KsnClaimRecord, { initialKsn, device });
  await Promise.all([claim, requireKsnFree(db, device, initialKsn)]);
}

export async function requireKsnFree(db: EntityManager, device: string, initialKsn: Buffer): Promise<void> {
  const owner = await findRow(db, KsnClaimRecord, { initialKsn });
  if (owner && owner.device !== device) {
    throw conflict(
      'ksn_taken',
      `${device} reports the KSN ${toHex(initialKsn)}, which belongs to ${owner.device}. ` +
        'Two readers must never share keys: set this one aside for its maker.',
    );
  }
}

export function findInjection(db: EntityManager, bdk: KeyRecord, initialKsn: Buffer): Promise<InjectionRecord | null> {
  return findRow(db, InjectionRecord, { keyFingerprint: bdk.fingerprint, initialKsn });
}

/** An initial key may go out again only to the same slot of the same device, and only until it has been proven. */
export async function requireUnissued(
  db: EntityManager,
  bdk: KeyRecord,
  initialKsn: Buffer,
  to?: { device: string; slot: number },
): Promise<InjectionRecord | null> {
  const earlier = await findInjection(db, bdk, initialKsn);
  if (!earlier) return null;
  const unproven = earlier.state === 'issued' || earlier.state === 'void';
  if (unproven && earlier.device === to?.device && earlier.slot === to.slot) return earlier;
  throw conflict(
    'key_already_issued',
    `The initial key for KSN ${toHex(initialKsn)} under ${bdk.name} has gone to slot ${earlier.slot} of ${earlier.device}, ` +
      'and never goes out twice. Use another BDK, or for an export, another KSN.',
  );
}

/** Puts an initial key on record before it leaves the service, or as `found` when a reader turns out to hold it. */
export async function issueInitialKey(
  change: Change,
  { serial: device, merchant, batch }: Holder,
  { slot, bdk, initialKsn, kcv, state: how }: InitialKey & { kcv: string; state: 'issued' | 'exported' | 'found' },
): Promise<InjectionRecord> {
  const { db } = change;
  const state = how === 'found' ? 'issued' : how;
  const earlier = await requireUnissued(db, bdk, initialKsn, how === 'issued' ? { device, slot } : undefined);
  const fields = { device, slot, initialKsn, kcv, state, merchant, key: bdk.name, keyFingerprint: bdk.fingerprint };
  const injection = earlier
    ? await saveRow(db, earlier, { state, merchant })
    : await insertRow(db, InjectionRecord, fields);
  const detail = { slot, initialKsn: toHex(initialKsn), initialKeyKcv: kcv, again: earlier ? true : undefined };
  change.record({ kind: `device.key-${how}`, device, merchant, batch, key: bdk, detail });
  return injection;
}

// An issued key under the slot's true KSN may have been in use between two runs; one under another KSN never was.
const replace = `
  UPDATE injections SET
    state = CASE WHEN state = 'issued' AND initial_ksn <> $4 THEN 'void' ELSE 'superseded' END,
    superseded_at = CASE WHEN state = 'issued' AND initial_ksn <> $4 THEN superseded_at ELSE $5 END
  WHERE id <> $1 AND device = $2 AND slot = ANY($3) AND state IN ('issued', 'proven') RETURNING state`;

/** Records a slot's proof. What the slot held before, and in rollover mode 1 the other slot, is superseded. */
export async function markProven(change: Change, injection: InjectionRecord, counter: number, bothSlots: boolean) {
  const { db } = change;
  const { id, device, slot, state, provenAt, initialKsn } = injection;
  const lastCounter = String(Math.max(counter, Number(injection.lastCounter)));
  const now = new Date();
  change.meanwhile(updateRow(db, InjectionRecord, { id }, { state: 'proven', provenAt: provenAt ?? now, lastCounter }));
  if (state === 'proven') return;

  const values = [id, device, bothSlots ? [1, 2] : [slot], initialKsn, now];
  const replaced = await prepared<Pick<InjectionRecord, 'state'>>(db, 'replace', replace, values);
  if (replaced.some((other) => other.state === 'superseded')) change.withdraw();
}
