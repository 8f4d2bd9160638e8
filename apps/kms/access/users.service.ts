import { isDeepStrictEqual } from 'node:util';
import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import type { Role } from '#api';
import { ApprovalsService, type Ask } from '../approvals/approvals.service.js';
import { Trail } from '../audit/trail.js';
import { Custody } from '../custody/custody.js';
import type { Reader, ReadRepository } from '../database/access.js';
import { UserRecord } from '../database/entities/user.entity.js';
import { paginate } from '../database/paging.js';
import { saveRow } from '../database/rows.js';
import type { Caller } from '../http/caller.js';
import type { In, Out } from '../http/routing.js';
import { merchantFor } from '../merchants/merchants.js';
import { conflict, invalid, nameTaken } from '../problem.js';
import { requireAnotherCustodian, requireTwoOtherAdministrators } from './administrators.js';
import { approverOf, invite, requireRightApprover, type Invitation } from './invitations.js';
import { RevocationsService } from './revocations.service.js';
import { lockUser, newInvitationPart, removeBinding, userView, withHalf } from './users.js';

interface Rights {
  name: string;
  roles: Role[];
  merchant: string | null;
}

const alone = { alone: true };

/** Adding a user or changing their roles takes two people. Disabling one takes only one. */
@Injectable()
export class UsersService {
  private readonly askToCreate: Ask<Rights & Invitation>;
  private readonly askToChange: Ask<Rights & { previousRoles: Role[] }>;

  constructor(
    @InjectRepository(UserRecord) private readonly users: ReadRepository<UserRecord>,
    private readonly custody: Custody,
    private readonly trail: Trail,
    private readonly revocations: RevocationsService,
    approvals: ApprovalsService,
  ) {
    this.askToCreate = approvals.define(
      'user.create',
      'administrator',
      async (change, content, request) => {
        const { name, roles, merchant } = content;
        if (await change.db.existsBy(UserRecord, { name })) throw nameTaken('user', name);
        await requireRightApprover(change.db, this.custody, request, content);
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
          await requireTwoOtherAdministrators(change.db, user);
        if (!isDeepStrictEqual(user.roles, previousRoles)) {
          throw conflict('content_changed', `The roles of ${name} have changed since this request. Ask again.`);
        }
        await saveRow(change.db, user, { roles, merchant });
        change.record({ kind: 'user.changed', merchant, detail: { user: name, roles } });
        await this.revocations.revokeAccess(change, name, 'given other roles', request);
        if (!roles.includes('custodian')) await this.revocations.endCustodianDuties(change, name, 'given other roles');
      },
      alone,
    );
  }

  list(paging: In<'listUsers'>): Out<'listUsers'> {
    return paginate(this.users.createQueryBuilder('person'), 'name', paging, userView);
  }

  create(caller: Caller, input: In<'createUser'>): Out<'createUser'> {
    return this.trail.change(caller, async (change) => {
      const rights = await this.checkedRights(change.db, input);
      if (await change.db.existsBy(UserRecord, { name: rights.name })) throw nameTaken('user', rights.name);
      const { part, digest: invitationDigest } = newInvitationPart();
      const summary = `Add the user ${rights.name} as ${rights.roles.join(', ')}`;
      const approver = await approverOf(change.db, this.custody, caller.name, rights);
      return withHalf(
        await this.askToCreate(change, rights.name, summary, { ...rights, invitationDigest }, approver),
        part,
      );
    });
  }

  change(caller: Caller, input: In<'changeUser'>): Out<'changeUser'> {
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

  disable(caller: Caller, { name, reason }: In<'disableUser'>): Out<'disableUser'> {
    return this.trail.change(
      caller,
      async (change) => {
        const user = await lockUser(change.db, name);
        if (this.custody.production) {
          await requireTwoOtherAdministrators(change.db, user);
          await requireAnotherCustodian(change.db, caller.name, user);
        }
        await saveRow(change.db, user, { state: 'disabled', suspendedBy: null, invitation: null });
        change.record({ kind: 'user.disabled', detail: { user: name, reason } });
        await removeBinding(change, user, `${name} was disabled.`);
        await this.revocations.revokeAccess(change, name, 'disabled');
        await this.revocations.endCustodianDuties(change, name, 'disabled');
        await this.revocations.withdrawRequestsAbout(change, name, 'disabled');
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
}
