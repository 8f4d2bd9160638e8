import type { ApprovalAction } from '#api';
import type { Reader } from '../database/access.js';
import { ApprovalRecord } from '../database/entities/approval.entity.js';
import { isPast } from '../time.js';

/** A request of this kind that can still be approved. */
export async function findWaiting(
  db: Reader,
  action: ApprovalAction,
  subject: string,
): Promise<ApprovalRecord | undefined> {
  const requests = await db.findBy(ApprovalRecord, { action, subject, state: 'pending' });
  return requests.find(({ state, expiresAt }) => state === 'pending' && !isPast(expiresAt));
}
