import { randomUUID } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import type { Change } from '../audit/change.js';
import { Trail } from '../audit/trail.js';
import { Custody } from '../custody/custody.js';
import { TokenRecord } from '../database/entities/token.entity.js';
import { UserRecord } from '../database/entities/user.entity.js';
import { saveRow } from '../database/rows.js';
import type { Actor } from '../http/caller.js';
import type { In } from '../http/routing.js';
import { Problem } from '../problem.js';
import { stepOfCode } from './credentials.js';
import { IdentityProvider, SignOnFailure, signOnRefused, type ProviderIdentity } from './identity-provider.js';
import { countFailure, lockAdvice, LoginsService, type Session } from './logins.service.js';
import { challengeOf, readTicket, writeTicket, type Ticket } from './sign-on-tickets.js';
import { lockHolderOf, userView } from './users.js';

/** Whoever is trying to log in, and the ticket that they brought. */
export interface Visitor {
  actor: Actor;
  address: string;
  ticket: string | undefined;
  /** The ticket came in a cookie. */
  cookie: boolean;
}

/** With a session, the person is logged in. With a ticket, they have yet to give their one-time code. */
export interface Progress {
  name: string;
  returnTo: string;
  session?: Session;
  ticket?: string;
}

/** Logs people in through the company's provider. It says who they are; their account says what they may do. */
@Injectable()
export class SignOnsService {
  constructor(
    private readonly provider: IdentityProvider,
    private readonly logins: LoginsService,
    private readonly custody: Custody,
    private readonly trail: Trail,
  ) {}

  begin(visitor: Visitor, { cookie, returnTo }: In<'beginSignOn'>): Promise<{ url: string; ticket: string }> {
    return this.recordingFailure(visitor, async () => {
      const { keyring } = this.custody;
      const ticket = { id: randomUUID(), begunAt: Date.now(), cookie, returnTo };
      const url = await this.provider.authorizationUrl(challengeOf(keyring, ticket));
      return { url, ticket: writeTicket(keyring, ticket) };
    });
  }

  finish(visitor: Visitor, response: string): Promise<Progress> {
    return this.recordingFailure(visitor, async () => {
      const { keyring } = this.custody;
      const ticket = readTicket(keyring, visitor.ticket, visitor.cookie);
      const identity = await this.provider.identify(response, challengeOf(keyring, ticket));
      return this.admit(visitor, ticket, identity);
    });
  }

  giveCode(visitor: Visitor, code: string): Promise<Progress> {
    return this.recordingFailure(visitor, () => {
      const ticket = readTicket(this.custody.keyring, visitor.ticket, visitor.cookie);
      if (ticket.identity?.issuer !== this.provider.requireSettings().issuer) {
        throw signOnRefused('provider skipped', 'Log in at the provider before you give your code.');
      }
      return this.admit(visitor, ticket, ticket.identity, code);
    });
  }

  /** The account is read anew at each step, so one that is disabled or unbound between them gets no login. */
  private async admit(visitor: Visitor, ticket: Ticket, identity: ProviderIdentity, code?: string): Promise<Progress> {
    const { address } = visitor;
    const outcome = await this.trail.change(visitor.actor, async (change): Promise<Progress | Problem> => {
      const user = await lockHolderOf(change.db, identity);
      if (!user) throw unbound(identity);
      const { name } = user;
      const actor = { ...visitor.actor, name };
      const detail = { method: 'sign-on', address, ...identity };
      const refuse = (cause: string, code: string, message: string) => {
        change.record({ kind: 'login.failed', outcome: 'refused', detail: { ...detail, cause } }, actor);
        return Object.assign(new Problem(401, code, message), { recorded: true });
      };

      const { state } = userView(user);
      if (state !== 'active') return refuse(state, 'sign_on_failed', `The account ${name} is ${state}.`);
      if (await change.db.existsBy(TokenRecord, { id: ticket.id })) {
        return refuse('used ticket', 'sign_on_failed', 'This login has been completed already. Start again.');
      }
      const progress = { name, returnTo: ticket.returnTo };
      if (code === undefined && this.needsCode(user)) {
        change.record({ kind: 'login.code-asked', detail }, actor);
        return { ...progress, ticket: writeTicket(this.custody.keyring, { ...ticket, identity }) };
      }
      if (code !== undefined && !(await this.takeCode(change, user, code, actor))) {
        const problem = refuse('wrong code', 'wrong_code', `The code is wrong. ${lockAdvice}.`);
        await countFailure(change, user, actor);
        return problem;
      }
      change.record({ kind: 'login.succeeded', detail: { ...detail, withCode: code !== undefined } }, actor);
      return { ...progress, session: await this.logins.startFor(change, user, ticket.id) };
    });
    if (outcome instanceof Problem) throw outcome;
    return outcome;
  }

  /** Everyone gives it the first time, so that administrators cannot bind their own identity to another's account. */
  private needsCode({ roles, identityConfirmedAt }: UserRecord): boolean {
    const { codeRoles } = this.provider.requireSettings();
    return identityConfirmedAt === null || roles.some((role) => codeRoles.includes(role));
  }

  private async takeCode(change: Change, user: UserRecord, code: string, actor: Actor): Promise<boolean> {
    const { name, identityIssuer: issuer, identitySubject: subject } = user;
    const totpStep = stepOfCode(this.custody.keyring, user, code);
    if (totpStep === undefined) return false;
    await change.db.update(UserRecord, { name }, { totpStep, failures: 0, lockedUntil: null });
    if (user.identityConfirmedAt === null) {
      await saveRow(change.db, user, { identityConfirmedAt: new Date() });
      change.record({ kind: 'user.binding-confirmed', detail: { user: name, issuer, subject } }, actor);
    }
    return true;
  }

  /** For the failures that belong to no account. */
  private async recordingFailure<Result>({ actor, address }: Visitor, step: () => Promise<Result>): Promise<Result> {
    this.provider.requireSettings();
    try {
      return await step();
    } catch (error) {
      if (!(error instanceof SignOnFailure)) throw error;
      await this.trail.record(actor, {
        kind: 'login.failed',
        outcome: error.status >= 500 ? 'failed' : 'refused',
        detail: { method: 'sign-on', address, cause: error.reason, ...error.identity },
      });
      throw Object.assign(error, { recorded: true });
    }
  }
}

function unbound(identity: ProviderIdentity): SignOnFailure {
  const advice = `Ask an administrator to bind it to your account. Its subject is: ${identity.subject}`;
  const message = `Your identity is not bound to a Keyroom account. ${advice}`;
  return new SignOnFailure(401, 'identity_unbound', message, 'unbound identity', identity);
}
