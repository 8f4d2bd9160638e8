import type { Reader } from '../database/access.js';
import type { KeyRecord } from '../database/entities/key.entity.js';
import { isOn } from '../policy/controls.js';
import { conflict } from '../problem.js';
import { findKey } from './keys.js';

/** The control `bdk-assignment`: a BDK keys a merchant's devices only if custodians have assigned it to that merchant. */
export async function requireAssigned(db: Reader, bdks: KeyRecord[], merchant: string): Promise<void> {
  const unassigned = bdks.find(({ assignedTo }) => !assignedTo?.includes(merchant));
  if (!unassigned || !(await isOn(db, 'bdk-assignment'))) return;
  throw conflict(
    'bdk_not_assigned',
    `The BDK ${unassigned.name} is not assigned to ${merchant}, and the room's policy requires that. ` +
      'Custodians assign it with: keyroom key assign.',
  );
}

/** The same for a profile's `dukpt` section, as when a batch is created or approved. */
export async function requireProfileAssigned(
  db: Reader,
  dukpt: { slot1: string; slot2?: string } | undefined,
  merchant: string,
): Promise<void> {
  for (const name of [dukpt?.slot1, dukpt?.slot2]) {
    if (name !== undefined) await requireAssigned(db, [await findKey(db, name)], merchant);
  }
}
