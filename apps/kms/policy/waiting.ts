import type { EntityManager } from 'typeorm';
import type { ApprovalAction } from '#api';
import { ApprovalRecord } from '../approvals/records.js';
import { isPast } from '../time.js';

/** A request of this kind that can still be approved. */
export async function findWaiting(
  db: EntityManager,
  action: ApprovalAction,
  subject: string,
): Promise<ApprovalRecord | undefined> {
  const requests = await db.findBy(ApprovalRecord, { action, subject, state: 'pending' });
  return requests.find(({ state, expiresAt }) => state === 'pending' && !isPast(expiresAt));
}
