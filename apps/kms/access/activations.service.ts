import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { Trail } from '../audit/trail.js';
import { Custody } from '../custody/custody.js';
import { inTransaction, type Reader, type ReadRepository } from '../database/access.js';
import { UserRecord } from '../database/entities/user.entity.js';
import { saveRow } from '../database/rows.js';
import type { Actor } from '../http/caller.js';
import type { In, Out } from '../http/routing.js';
import { forbidden, invalid, Problem } from '../problem.js';
import { isPast } from '../time.js';
import { hashPassword, newAuthenticator, stepOfCode } from './credentials.js';
import { invitationMatches, userView } from './users.js';

/** An invited person sets up their own credentials, which nobody else ever sees. */
@Injectable()
export class ActivationsService {
  constructor(
    @InjectRepository(UserRecord) private readonly users: ReadRepository<UserRecord>,
    private readonly custody: Custody,
    private readonly trail: Trail,
  ) {}

  begin(anonymous: Actor, input: In<'beginActivation'>): Out<'beginActivation'> {
    const { name } = input;
    return this.trail.change({ ...anonymous, name }, async (change) => {
      const user = await invitedUser(change.db, input);
      const { encrypted, ...authenticator } = newAuthenticator(this.custody.keyring, name);
      await saveRow(change.db, user, { totpSecret: encrypted });
      change.record({ kind: 'user.activation-begun', detail: { user: name } });
      return authenticator;
    });
  }

  async finish(anonymous: Actor, input: In<'finishActivation'>): Out<'finishActivation'> {
    const { name, password, code } = input;
    await invitedUser(this.users.manager, input);
    if (new Set(password).size < 5) throw invalid('weak_password', 'The password repeats too few characters.');
    const passwordHash = await hashPassword(password);

    return this.trail.change({ ...anonymous, name }, async (change) => {
      const user = await invitedUser(change.db, input);
      // The code is not marked as used, so that the person can log in at once.
      if (stepOfCode(this.custody.keyring, user, code) === undefined) {
        throw invalid('wrong_code', "The code is not the authenticator's. Check the device's clock, and try the next.");
      }
      const used = { invitation: null, invitationStartsAt: null, invitationExpiresAt: null };
      change.record({ kind: 'user.activated', detail: { user: name } });
      return userView(await saveRow(change.db, user, { state: 'active', passwordHash, ...used }));
    });
  }
}

async function invitedUser(db: Reader, { name, invitation }: In<'beginActivation'>): Promise<UserRecord> {
  const lock = inTransaction(db) ? { mode: 'pessimistic_write' as const } : undefined;
  const user = await db.findOne(UserRecord, { where: { name }, lock });
  if (user && invitationMatches(user, invitation)) {
    const { invitationStartsAt: starts } = user;
    if (starts === null || isPast(starts)) return user;
    throw forbidden('invitation_not_started', `The invitation can be used from ${starts.toISOString()}.`);
  }
  throw new Problem(
    401,
    'wrong_invitation',
    'The invitation is wrong, used or expired, or one of its halves is missing.',
  );
}
