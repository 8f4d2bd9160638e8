import { hash } from 'node:crypto';
import { canonical } from '../canonical-json.js';
import type { Reader } from '../database/access.js';
import { requireUnaltered } from '../database/authenticated-row.js';
import { ApprovalRecord } from '../database/entities/approval.entity.js';
import { UserRecord } from '../database/entities/user.entity.js';
import { requireLogin, type Caller } from '../http/caller.js';
import { conflict, forbidden, notFound } from '../problem.js';

export const digestOf = ({ action, subject, summary, content }: ApprovalRecord) =>
  hash('sha256', canonical({ action, subject, summary, content })).toUpperCase();

export async function lockPending(db: Reader, id: string): Promise<ApprovalRecord> {
  const record = await db.findOne(ApprovalRecord, { where: { id }, lock: { mode: 'pessimistic_write' } });
  if (!record) throw notFound('approval', id);
  if (requireUnaltered(record).state !== 'pending')
    throw conflict('already_decided', `The request is already ${record.state}.`);
  return record;
}

export function eventDetail({ id, action, subject, digest, requestedBy, approverRole }: ApprovalRecord) {
  return { approval: id, action, subject, digest, requestedBy, approverRole };
}

export function requireRole({ roles }: Caller, { approverRole }: ApprovalRecord): void {
  if (!roles.includes(approverRole)) throw forbidden('forbidden', `This request needs the role ${approverRole}.`);
}

export async function requireTwoPeople(db: Reader, caller: Caller, { requestedBy }: ApprovalRecord): Promise<void> {
  requireLogin(caller, 'Approving');
  if (caller.name === requestedBy) throw forbidden('own_request', 'Another person must approve your request.');
  if ((await db.findOneBy(UserRecord, { name: requestedBy }))?.state !== 'active') {
    throw conflict('requester_gone', `${requestedBy}, who asked for this, is no longer an active user. Reject it.`);
  }
}
