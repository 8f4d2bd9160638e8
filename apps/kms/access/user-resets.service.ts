import { Injectable } from '@nestjs/common';
import { In as AnyOf, MoreThan } from 'typeorm';
import { ApprovalsService, type Ask } from '../approvals/approvals.service.js';
import type { Change } from '../audit/change.js';
import { Trail } from '../audit/trail.js';
import { Custody } from '../custody/custody.js';
import type { Reader } from '../database/access.js';
import { ApprovalRecord } from '../database/entities/approval.entity.js';
import { UserRecord } from '../database/entities/user.entity.js';
import { saveRow } from '../database/rows.js';
import type { Caller } from '../http/caller.js';
import type { In, Out } from '../http/routing.js';
import { day, fromNow } from '../time.js';
import { activeExcept } from './administrators.js';
import { approverOf, invite, requireRightApprover, type Invitation } from './invitations.js';
import { RevocationsService } from './revocations.service.js';
import { findUser, lockUser, newInvitationPart, removeBinding, withHalf } from './users.js';

const alone = { alone: true };

/** After a request that suspended someone has failed, the same requester cannot suspend them again for this long. */
const suspensionPause = 7 * day;

/** Replaces a user's password and authenticator, by inviting them again. */
@Injectable()
export class UserResetsService {
  private readonly askToReset: Ask<Invitation & { reason: string; suspends?: true }>;

  constructor(
    private readonly custody: Custody,
    private readonly trail: Trail,
    private readonly revocations: RevocationsService,
    approvals: ApprovalsService,
  ) {
    this.askToReset = approvals.define(
      'user.reset',
      'administrator',
      async (change, content, request) => {
        const { name, reason } = content;
        await requireRightApprover(change.db, this.custody, request, await findUser(change.db, name));
        change.record({ kind: 'user.reset', detail: { user: name, reason } });
        await removeBinding(change, await lockUser(change.db, name), `${name} was reset.`);
        await this.revocations.revokeAccess(change, name, 'reset', request);
        await this.revocations.endCustodianDuties(change, name, 'reset');
        await this.revocations.withdrawRequestsAbout(change, name, 'reset', request);
        return invite(change, content);
      },
      { ...alone, discard: (change, { name }, _reason, request) => liftSuspension(change, name, request) },
    );
  }

  request(caller: Caller, { name, reason }: In<'resetUser'>): Out<'resetUser'> {
    return this.trail.change(
      caller,
      async (change) => {
        const user = await lockUser(change.db, name);
        const approver = await approverOf(change.db, this.custody, caller.name, user);
        const suspends = (approver === 'custodian' && (await maySuspend(change.db, caller.name, user))) || undefined;
        const { part, digest: invitationDigest } = newInvitationPart();
        const notice = suspends ? `. ${name} is shut out until this is decided` : '';
        const summary = `Invite ${name} again, replacing their password and authenticator${notice}`;
        const approval = await this.askToReset(
          change,
          name,
          summary,
          { name, reason, invitationDigest, suspends },
          approver,
        );
        if (suspends) {
          await saveRow(change.db, user, { state: 'suspended', suspendedBy: approval.id });
          change.record({ kind: 'user.suspended', detail: { user: name, reason, approval: approval.id } });
          await this.revocations.revokeAccess(change, name, 'shut out');
          await this.revocations.endCustodianDuties(change, name, 'shut out');
        }
        return withHalf(approval, part);
      },
      alone,
    );
  }
}

/**
 * One of two administrators cannot disable the other, so asking for their reset suspends them until a custodian
 * decides. That needs a custodian who can undo it, and it cannot be repeated to keep the other out.
 */
async function maySuspend(db: Reader, requester: string, { name, state }: UserRecord): Promise<boolean> {
  if (state !== 'active' || name === requester) return false;
  if ((await activeExcept(db, 'custodian', requester, name)).length === 0) return false;
  const failed = await db.findBy(ApprovalRecord, {
    action: 'user.reset',
    subject: name,
    requestedBy: requester,
    state: AnyOf(['rejected', 'expired'] as const),
    decidedAt: MoreThan(fromNow(-suspensionPause)),
  });
  return !failed.some(({ content }) => 'suspends' in content);
}

async function liftSuspension(change: Change, name: string, request: ApprovalRecord): Promise<void> {
  const user = await lockUser(change.db, name);
  if (user.state !== 'suspended' || user.suspendedBy !== request.id) return;
  await saveRow(change.db, user, { state: 'active', suspendedBy: null });
  change.record({ kind: 'user.resumed', detail: { user: name, approval: request.id } });
}
