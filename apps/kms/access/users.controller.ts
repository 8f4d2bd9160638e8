import { isDeepStrictEqual } from 'node:util';
import { Controller } from '@nestjs/common';
import { In as AnyOf, MoreThan } from 'typeorm';
import type { Approval, Role } from '#api';
import { ApprovalsService, type Ask, type Results } from '../approvals/approvals.service.js';
import { Trail, type Change } from '../audit/trail.js';
import { Custody } from '../custody/custody.js';
import type { Reader } from '../database/access.js';
import { Database } from '../database/database.js';
import { ApprovalRecord } from '../database/entities/approval.entity.js';
import { StationRecord } from '../database/entities/station.entity.js';
import { UserRecord } from '../database/entities/user.entity.js';
import { paginate } from '../database/paging.js';
import { saveRow } from '../database/rows.js';
import type { Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { abortCeremoniesOf } from '../keys/ceremonies.rows.js';
import { merchantFor } from '../merchants/merchants.js';
import { conflict, invalid, nameTaken } from '../problem.js';
import { day, fromNow } from '../time.js';
import {
  activeBesides,
  approverOfInvitation,
  requireCustodianBesides,
  requireTwoAdministratorsBesides,
} from './administrators.js';
import { revokeTokens } from './tokens.js';
import { findUser, invited, lockUser, newInvitationPart, userView, withHalf } from './users.js';

interface Rights {
  name: string;
  roles: Role[];
  merchant: string | null;
}

/**
 * The requester and the approver each get half of an invitation, so that neither can become the new user.
 * The request holds the digest of the requester's half.
 */
interface Invitation {
  name: string;
  invitationDigest: string;
}

const alone = { alone: true };

/** After a request that suspended someone has failed, the same requester cannot suspend them again for this long. */
const suspensionPause = 7 * day;

@Controller()
export class UsersController {
  private readonly askToCreate: Ask<Rights & Invitation>;
  private readonly askToChange: Ask<Rights & { previousRoles: Role[] }>;
  private readonly askToReset: Ask<Invitation & { reason: string; suspends?: true }>;

  constructor(
    private readonly database: Database,
    private readonly custody: Custody,
    private readonly trail: Trail,
    private readonly approvals: ApprovalsService,
  ) {
    this.askToCreate = approvals.define(
      'user.create',
      'administrator',
      async (change, content, request) => {
        const { name, roles, merchant } = content;
        if (await change.db.existsBy(UserRecord, { name })) throw nameTaken('user', name);
        await this.requireRightApprover(change.db, request, content);
        await change.db.insert(UserRecord, { name, roles, merchant, state: 'invited' });
        change.record({ kind: 'user.created', merchant, detail: { user: name, roles } });
        return invite(change, content);
      },
      alone,
    );
    this.askToChange = approvals.define(
      'user.change',
      'administrator',
      async (change, content, request) => {
        const { name, roles, merchant, previousRoles } = content;
        const user = await lockUser(change.db, name);
        if (custody.production && !roles.includes('administrator'))
          await requireTwoAdministratorsBesides(change.db, user);
        if (!isDeepStrictEqual(user.roles, previousRoles)) {
          throw conflict('content_changed', `The roles of ${name} have changed since this request. Ask again.`);
        }
        await saveRow(change.db, user, { roles, merchant });
        change.record({ kind: 'user.changed', merchant, detail: { user: name, roles } });
        await this.shutOut(change, name, 'given other roles', request);
        if (!roles.includes('custodian')) await abortCeremoniesOf(change, name, 'given other roles');
      },
      alone,
    );
    this.askToReset = approvals.define(
      'user.reset',
      'administrator',
      async (change, content, request) => {
        const { name, reason } = content;
        await this.requireRightApprover(change.db, request, await findUser(change.db, name));
        change.record({ kind: 'user.reset', detail: { user: name, reason } });
        await this.shutOut(change, name, 'reset', request);
        await abortCeremoniesOf(change, name, 'reset');
        await this.withdrawRequestsAbout(change, name, 'reset', request);
        return invite(change, content);
      },
      { ...alone, discard: (change, { name }, _reason, request) => liftSuspension(change, name, request) },
    );
  }

  @Handles('listUsers')
  list(@Input() paging: In<'listUsers'>): Out<'listUsers'> {
    return paginate(this.database.db.createQueryBuilder(UserRecord, 'person'), 'name', paging, userView);
  }

  @Handles('createUser')
  create(@Input() input: In<'createUser'>, @Who() caller: Caller): Out<'createUser'> {
    return this.trail.change(caller, async (change) => {
      const rights = await this.checkedRights(change.db, input);
      if (await change.db.existsBy(UserRecord, { name: rights.name })) throw nameTaken('user', rights.name);
      const { part, digest: invitationDigest } = newInvitationPart();
      const summary = `Add the user ${rights.name} as ${rights.roles.join(', ')}`;
      const approver = await this.approverOf(change.db, caller.name, rights);
      return withHalf(
        await this.askToCreate(change, rights.name, summary, { ...rights, invitationDigest }, approver),
        part,
      );
    });
  }

  @Handles('changeUser')
  change(@Input() input: In<'changeUser'>, @Who() caller: Caller): Out<'changeUser'> {
    return this.trail.change(
      caller,
      async (change) => {
        const rights = await this.checkedRights(change.db, input);
        const { roles: previousRoles } = await lockUser(change.db, rights.name);
        const summary = `Make ${rights.name} ${rights.roles.join(', ')}`;
        return { approval: await this.askToChange(change, rights.name, summary, { ...rights, previousRoles }) };
      },
      alone,
    );
  }

  @Handles('resetUser')
  reset(@Input() { name, reason }: In<'resetUser'>, @Who() caller: Caller): Out<'resetUser'> {
    return this.trail.change(
      caller,
      async (change) => {
        const user = await lockUser(change.db, name);
        const approver = await this.approverOf(change.db, caller.name, user);
        const suspends = (approver === 'custodian' && (await maySuspend(change.db, caller.name, user))) || undefined;
        const { part, digest: invitationDigest } = newInvitationPart();
        const meanwhile = suspends ? `. ${name} is shut out until this is decided` : '';
        const summary = `Invite ${name} again, replacing their password and authenticator${meanwhile}`;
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
          await this.shutOut(change, name, 'shut out');
          await abortCeremoniesOf(change, name, 'shut out');
        }
        return withHalf(approval, part);
      },
      alone,
    );
  }

  @Handles('disableUser')
  disable(@Input() { name, reason }: In<'disableUser'>, @Who() caller: Caller): Out<'disableUser'> {
    return this.trail.change(
      caller,
      async (change) => {
        const user = await lockUser(change.db, name);
        if (this.custody.production) {
          await requireTwoAdministratorsBesides(change.db, user);
          await requireCustodianBesides(change.db, caller.name, user);
        }
        await saveRow(change.db, user, { state: 'disabled', suspendedBy: null, invitation: null });
        change.record({ kind: 'user.disabled', detail: { user: name, reason } });
        await this.shutOut(change, name, 'disabled');
        await abortCeremoniesOf(change, name, 'disabled');
        await this.withdrawRequestsAbout(change, name, 'disabled');
        return userView(user);
      },
      alone,
    );
  }

  private async checkedRights(db: Reader, input: In<'createUser'>): Promise<Rights> {
    const roles = [...new Set(input.roles)];
    if (this.custody.production && roles.includes('merchant') && roles.length > 1) {
      throw invalid('roles_conflict', 'The merchant role sees card data, so it goes with no other role.');
    }
    return { name: input.name, roles, merchant: await merchantFor(db, roles, input.merchant) };
  }

  private async approverOf(db: Reader, requester: string, invited: Rights): Promise<Approval['approverRole']> {
    return this.custody.production ? approverOfInvitation(db, requester, invited) : 'administrator';
  }

  /** A custodian stands in only while there is still no administrator to do it. */
  private async requireRightApprover(db: Reader, request: ApprovalRecord, invited: Rights): Promise<void> {
    if (request.approverRole === 'administrator') return;
    if ((await this.approverOf(db, request.requestedBy, invited)) === 'administrator') {
      throw conflict('content_changed', 'This is now for an administrator to approve. Ask again.');
    }
  }

  /** Whoever had the account may have left requests behind, and hold the codes that came with them. */
  private async shutOut(change: Change, name: string, what: string, granting?: ApprovalRecord): Promise<void> {
    const { db } = change;
    await revokeTokens(change, { owner: name });
    await this.approvals.withdraw(change, { requestedBy: name }, `${name}, who asked for it, was ${what}.`, granting);
    await this.approvals.eraseResults(change, { requestedBy: name });
    for (const station of await db.findBy(StationRecord, { state: 'invited', invitedBy: name })) {
      await saveRow(db, station, { state: 'revoked', codeDigest: null });
      const reason = `${name}, who holds its enrolment code, was ${what}.`;
      change.record({ kind: 'station.revoked', detail: { station: station.name, reason } });
    }
  }

  /** Approving one of these later would undo what has just been done. */
  private withdrawRequestsAbout(change: Change, name: string, what: string, granting?: ApprovalRecord): Promise<void> {
    const about = { action: AnyOf(['user.reset', 'user.change'] as const), subject: name };
    return this.approvals.withdraw(change, about, `${name} was ${what} after it was asked for.`, granting);
  }
}

async function invite(change: Change, { name, invitationDigest }: Invitation): Promise<Results> {
  const { part, digest } = newInvitationPart();
  await saveRow(change.db, await lockUser(change.db, name), invited([invitationDigest, digest]));
  return { approver: { invitation: part } };
}

/**
 * One of two administrators cannot disable the other, so asking for their reset shuts them out until a custodian
 * decides. That needs a custodian who can undo it, and it cannot be repeated to keep the other out.
 */
async function maySuspend(db: Reader, requester: string, { name, state }: UserRecord): Promise<boolean> {
  if (state !== 'active' || name === requester) return false;
  if ((await activeBesides(db, 'custodian', requester, name)).length === 0) return false;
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
