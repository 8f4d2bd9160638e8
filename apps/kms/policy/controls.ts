import { policyControls, type PolicyControl } from '#api';
import type { Reader } from '../database/access.js';
import { policyId, PolicyRecord } from '../database/entities/policy.entity.js';
import { findRow } from '../database/rows.js';

/** In a transaction the row stays locked until the commit. If the row is missing, every control is on. */
export async function controlsOn(db: Reader): Promise<readonly PolicyControl[]> {
  return (await findRow(db, PolicyRecord, { id: policyId }, 'FOR SHARE'))?.controls ?? policyControls;
}

export async function isOn(db: Reader, control: PolicyControl): Promise<boolean> {
  return (await controlsOn(db)).includes(control);
}
