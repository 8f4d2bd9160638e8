import { toHex } from '#dukpt';
import type { Change } from '../audit/change.js';
import type { Reader } from '../database/access.js';
import type { DeviceRecord } from '../database/entities/device.entity.js';
import { InjectionRecord } from '../database/entities/injection.entity.js';
import type { KeyRecord } from '../database/entities/key.entity.js';
import { findRow, insertRow, saveRow, updateRow } from '../database/rows.js';
import { prepared } from '../database/statements.js';
import { conflict } from '../problem.js';

type Recipient = Pick<DeviceRecord, 'serial' | 'merchant'> & Partial<Pick<DeviceRecord, 'batch'>>;

export interface InitialKey {
  slot: number;
  bdk: KeyRecord;
  initialKsn: Buffer;
  /** For the trail, if a run sends it in a TR-31 block: what the block is under. */
  keyBlock?: string;
}

export function findInjection(db: Reader, bdk: KeyRecord, initialKsn: Buffer): Promise<InjectionRecord | null> {
  return findRow(db, InjectionRecord, { keyFingerprint: bdk.fingerprint, initialKsn });
}

/** An initial key may go out again only to the same slot, device and merchant, and only until it has been proven. */
export async function requireUnissued(
  db: Reader,
  bdk: KeyRecord,
  initialKsn: Buffer,
  to?: { device: string; slot: number; merchant: string },
): Promise<InjectionRecord | null> {
  const earlier = await findInjection(db, bdk, initialKsn);
  if (!earlier) return null;
  const unproven = earlier.state === 'issued' || earlier.state === 'void';
  const isSame = earlier.device === to?.device && earlier.slot === to.slot && earlier.merchant === to.merchant;
  if (unproven && isSame) return earlier;
  throw conflict(
    'key_already_issued',
    `The initial key for KSN ${toHex(initialKsn)} under ${bdk.name} has gone to slot ${earlier.slot} of ${earlier.device}, ` +
      'and never goes out twice. Use another BDK, or for an export, another KSN.',
  );
}

/** Puts an initial key on record before it leaves the service, or as `found` when a reader turns out to hold it. */
export async function issueInitialKey(
  change: Change,
  { serial: device, merchant, batch }: Recipient,
  {
    slot,
    bdk,
    initialKsn,
    kcv,
    keyBlock,
    state: how,
  }: InitialKey & { kcv: string; state: 'issued' | 'exported' | 'found' },
): Promise<InjectionRecord> {
  const { db } = change;
  const state = how === 'found' ? 'issued' : how;
  const earlier = await requireUnissued(db, bdk, initialKsn, how === 'issued' ? { device, slot, merchant } : undefined);
  const fields = { device, slot, initialKsn, kcv, state, merchant, key: bdk.name, keyFingerprint: bdk.fingerprint };
  const injection = earlier ? await saveRow(db, earlier, { state }) : await insertRow(db, InjectionRecord, fields);
  const detail = {
    slot,
    initialKsn: toHex(initialKsn),
    initialKeyKcv: kcv,
    keyBlock,
    again: earlier ? true : undefined,
  };
  change.record({ kind: `device.key-${how}`, device, merchant, batch, key: bdk, detail });
  return injection;
}

// An issued key under the slot's true KSN may have been in use between two runs; one under another KSN never was.
const replace = `
  UPDATE injections SET
    state = CASE WHEN state = 'issued' AND initial_ksn <> $4 THEN 'void' ELSE 'superseded' END,
    superseded_at = CASE WHEN state = 'issued' AND initial_ksn <> $4 THEN superseded_at ELSE $5 END
  WHERE id <> $1 AND device = $2 AND slot = ANY($3) AND state IN ('issued', 'proven') RETURNING state`;

/** Records a slot's proof. The keys that `slots` held before are superseded. */
export async function markProven(change: Change, injection: InjectionRecord, counter: number, slots: number[]) {
  const { db } = change;
  const { id, device, state, provenAt, initialKsn } = injection;
  const lastCounter = String(Math.max(counter, Number(injection.lastCounter)));
  const now = new Date();
  change.pipeline(updateRow(db, InjectionRecord, { id }, { state: 'proven', provenAt: provenAt ?? now, lastCounter }));
  if (state === 'proven') return;

  const values = [id, device, slots, initialKsn, now];
  const replaced = await prepared<Pick<InjectionRecord, 'state'>>(db, 'replace', replace, values);
  if (replaced.some((other) => other.state === 'superseded')) change.invalidateCaches(`device ${device}`);
}
