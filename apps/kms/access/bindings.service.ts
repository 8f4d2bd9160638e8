import { Injectable } from '@nestjs/common';
import { ApprovalsService, type Ask } from '../approvals/approvals.service.js';
import { Trail } from '../audit/trail.js';
import type { Reader } from '../database/access.js';
import { UserRecord } from '../database/entities/user.entity.js';
import { saveRow } from '../database/rows.js';
import type { Caller } from '../http/caller.js';
import type { In, Out } from '../http/routing.js';
import { conflict } from '../problem.js';
import { IdentityProvider, type ProviderIdentity } from './identity-provider.js';
import { revokeTokens } from './tokens.js';
import { lockUser, removeBinding, userView } from './users.js';

interface Binding extends ProviderIdentity {
  name: string;
}

const alone = { alone: true };

/** Binding an identity at the provider to an account takes two people. Unbinding it takes only one. */
@Injectable()
export class BindingsService {
  private readonly askToBind: Ask<Binding>;

  constructor(
    private readonly provider: IdentityProvider,
    private readonly trail: Trail,
    private readonly approvals: ApprovalsService,
  ) {
    this.askToBind = approvals.define(
      'user.bind',
      'administrator',
      async (change, binding, request) => {
        const { name, issuer, subject } = binding;
        if (issuer !== provider.requireSettings().issuer) {
          throw conflict('content_changed', 'The service now has another sign-on provider. Ask again.');
        }
        const user = await lockBindable(change.db, binding);
        await saveRow(change.db, user, { identityIssuer: issuer, identitySubject: subject, identityConfirmedAt: null });
        change.record({ kind: 'user.bound', detail: { user: name, issuer, subject } });
        const others = { action: 'user.bind', subject: name } as const;
        await this.approvals.withdraw(change, others, `${name} was bound by another request.`, request);
      },
      alone,
    );
  }

  bind(caller: Caller, { name, subject }: In<'bindUser'>): Out<'bindUser'> {
    const binding = { name, issuer: this.provider.requireSettings().issuer, subject };
    return this.trail.change(
      caller,
      async (change) => {
        await lockBindable(change.db, binding);
        const summary = `Let the identity ${subject} at ${binding.issuer} log in as ${name}`;
        return { approval: await this.askToBind(change, name, summary, binding) };
      },
      alone,
    );
  }

  /** The person's tokens stay: programs depend on them, and `user reset` ends those too. */
  unbind(caller: Caller, { name, reason }: In<'unbindUser'>): Out<'unbindUser'> {
    return this.trail.change(
      caller,
      async (change) => {
        const user = await lockUser(change.db, name);
        if (user.identitySubject === null) throw conflict('not_bound', `No identity is bound to ${name}.`);
        await removeBinding(change, user, reason);
        await revokeTokens(change, { owner: name, kind: 'login' });
        await revokeTokens(change, { owner: name, kind: 'link' });
        return userView(user);
      },
      alone,
    );
  }
}

async function lockBindable(db: Reader, { name, issuer, subject }: Binding): Promise<UserRecord> {
  const user = await lockUser(db, name);
  if (user.state !== 'active' && user.state !== 'invited') {
    throw conflict('user_inactive', `${name} is ${user.state}, so no identity can be bound to the account.`);
  }
  if (user.identitySubject !== null) {
    throw conflict('already_bound', `An identity is bound to ${name} already. Unbind it first.`);
  }
  const holder = await db.findOneBy(UserRecord, { identityIssuer: issuer, identitySubject: subject });
  if (holder) {
    const advice = holder.altered ? 'That record was altered in the database: disable it.' : 'Unbind it there first.';
    throw conflict(
      'identity_taken',
      `This identity is bound to ${holder.name}, and can hold only one account. ${advice}`,
    );
  }
  return user;
}
