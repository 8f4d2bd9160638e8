import type { Reader } from '../database/access.js';
import type { KeyRecord } from '../database/entities/key.entity.js';
import { isOn } from '../policy/controls.js';
import { conflict } from '../problem.js';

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
