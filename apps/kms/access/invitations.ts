import type { Approval, Role } from '#api';
import type { Results } from '../approvals/approvals.service.js';
import type { Change } from '../audit/change.js';
import { Custody } from '../custody/custody.js';
import type { Reader } from '../database/access.js';
import { ApprovalRecord } from '../database/entities/approval.entity.js';
import { saveRow } from '../database/rows.js';
import { conflict } from '../problem.js';
import { approverOfInvitation } from './administrators.js';
import { invited, lockUser, newInvitationPart } from './users.js';

/**
 * The requester and the approver each get half of an invitation, so that neither can become the new user.
 * The request holds the digest of the requester's half.
 */
export interface Invitation {
  name: string;
  invitationDigest: string;
}

type Invitee = { name: string; roles: Role[] };

export async function invite(change: Change, { name, invitationDigest }: Invitation): Promise<Results> {
  const { part, digest } = newInvitationPart();
  await saveRow(change.db, await lockUser(change.db, name), invited([invitationDigest, digest]));
  return { approver: { invitation: part } };
}

export async function approverOf(
  db: Reader,
  { production }: Custody,
  requester: string,
  invitee: Invitee,
): Promise<Approval['approverRole']> {
  return production ? approverOfInvitation(db, requester, invitee) : 'administrator';
}

/** A custodian may approve only while there is still no administrator who can. */
export async function requireRightApprover(
  db: Reader,
  custody: Custody,
  request: ApprovalRecord,
  invitee: Invitee,
): Promise<void> {
  if (request.approverRole === 'administrator') return;
  if ((await approverOf(db, custody, request.requestedBy, invitee)) === 'administrator') {
    throw conflict('content_changed', 'This is now for an administrator to approve. Ask again.');
  }
}
