import type { EntityManager } from 'typeorm';
import { policyControls, type PolicyControl } from '#api';
import { findRow } from '../database/rows.js';
import { policyId, PolicyRecord } from './records.js';

/** In a transaction the row is held, so that the policy cannot change before the commit. Without it, all are on. */
export async function controlsOn(db: EntityManager): Promise<readonly PolicyControl[]> {
  return (await findRow(db, PolicyRecord, { id: policyId }, db.queryRunner && 'FOR SHARE'))?.controls ?? policyControls;
}

export async function isOn(db: EntityManager, control: PolicyControl): Promise<boolean> {
  return (await controlsOn(db)).includes(control);
}
