import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { IsNull } from 'typeorm';
import type { Identity } from '#api';
import type { Change } from '../audit/change.js';
import { Trail } from '../audit/trail.js';
import { Custody } from '../custody/custody.js';
import type { ReadRepository } from '../database/access.js';
import { TokenRecord } from '../database/entities/token.entity.js';
import { UserRecord } from '../database/entities/user.entity.js';
import { saveRow } from '../database/rows.js';
import { requireLogin, type Actor, type Caller } from '../http/caller.js';
import type { In, Out } from '../http/routing.js';
import { forbidden, Problem } from '../problem.js';
import { Settings } from '../settings/settings.js';
import { fromNow, hour, iso, isPast, minute } from '../time.js';
import { passwordMatches, stepOfCode } from './credentials.js';
import { digestOf } from './secrets.js';
import { mintToken, revokeTokens } from './tokens.js';

const failuresBeforeLock = 5;
const lockMinutes = 15;
export const lockAdvice = `${failuresBeforeLock} failures lock an account for ${lockMinutes} minutes, and a code serves once`;

type Rights = Pick<Caller, 'name' | 'roles' | 'merchant' | 'reveal'>;

export interface Session {
  secret: string;
  identity: Identity;
}

/** Starts and ends people's sessions. */
@Injectable()
export class LoginsService {
  constructor(
    @InjectRepository(UserRecord) private readonly users: ReadRepository<UserRecord>,
    private readonly custody: Custody,
    private readonly trail: Trail,
    private readonly settings: Settings,
  ) {}

  async login(anonymous: Actor, { name, password, code }: In<'login'>, address: string): Promise<Session> {
    // The slow hash runs outside the transaction, which then checks that the password has not changed.
    const checkedHash = (await this.users.findOneBy({ name }))?.passwordHash;
    const passwordIsRight = await passwordMatches(checkedHash, password);

    const session = await this.trail.change(anonymous, async (change) => {
      const user = await change.db.findOne(UserRecord, { where: { name }, lock: { mode: 'pessimistic_write' } });
      // An unknown name is not recorded: people type passwords into the wrong field.
      const actor = user ? { ...anonymous, name } : anonymous;
      const refuse = (cause: string) =>
        void change.record({ kind: 'login.failed', outcome: 'refused', detail: { cause, address } }, actor);

      if (user?.state !== 'active') return refuse(user?.state ?? 'unknown user');
      if (user.lockedUntil && !isPast(user.lockedUntil)) return refuse('locked');
      const totpStep = stepOfCode(this.custody.keyring, user, code);
      if (!passwordIsRight || user.passwordHash !== checkedHash || totpStep === undefined) {
        refuse(passwordIsRight ? 'wrong code' : 'wrong password');
        return countFailure(change, user, actor);
      }
      await change.db.update(UserRecord, { name }, { totpStep, failures: 0, lockedUntil: null });
      change.record({ kind: 'login.succeeded', detail: { address } }, actor);
      return this.startFor(change, user);
    });

    if (!session) {
      const problem = new Problem(401, 'login_failed', `The name, password or code is wrong. ${lockAdvice}.`);
      throw Object.assign(problem, { recorded: true });
    }
    return session;
  }

  async logout(caller: Caller): Promise<void> {
    requireLogin(caller, 'Logging out');
    await this.trail.change(caller, async (change) => {
      await revokeTokens(change, { id: caller.id });
      change.record({ kind: 'login.ended' });
    });
  }

  createLink(caller: Caller): Out<'createLoginLink'> {
    if (this.custody.production) {
      throw forbidden('test_only', 'Login links are for test installations. Log in with a password.');
    }
    return this.trail.change(caller, async (change) => {
      const { secret } = await mintToken(change.db, termsFor('link', caller, 12 * hour));
      change.record({ kind: 'login.link-made' });
      return { path: `/#login=${secret}` };
    });
  }

  useLink(anonymous: Actor, code: string): Promise<Session> {
    return this.trail.change(anonymous, async (change) => {
      const where = { digest: digestOf(code), kind: 'link' as const, revokedAt: IsNull() };
      const link = await change.db.findOne(TokenRecord, { where, lock: { mode: 'pessimistic_write' } });
      if (!link || link.revokedAt || isPast(link.expiresAt) || this.custody.production) {
        throw new Problem(
          401,
          'login_failed',
          'The link has been used or has expired. Run `keyroom console` for another.',
        );
      }
      await saveRow(change.db, link, { revokedAt: new Date() });
      change.record({ kind: 'login.succeeded', detail: { link: true } }, { ...anonymous, name: link.owner });
      return this.startSession(change, link);
    });
  }

  /** For a person who has proven who they are. */
  startFor(change: Change, user: UserRecord, id?: string): Promise<Session> {
    return this.startSession(change, { ...user, reveal: user.roles.includes('merchant') }, id);
  }

  private async startSession(change: Change, rights: Rights, id?: string): Promise<Session> {
    const terms = termsFor('login', rights, this.settings.loginMinutes * minute);
    const { secret } = await mintToken(change.db, terms, id);
    const { name, roles, merchant, expiresAt } = terms;
    return { secret, identity: { name, kind: 'login', roles, merchant, station: null, expiresAt: iso(expiresAt) } };
  }
}

function termsFor(kind: 'login' | 'link', { name, roles, merchant, reveal }: Rights, lifetime: number) {
  return { kind, name, owner: name, roles, merchant, reveal, rateLimit: 1000, expiresAt: fromNow(lifetime) };
}

export async function countFailure(change: Change, { name, failures }: UserRecord, actor: Actor): Promise<undefined> {
  const locks = failures + 1 >= failuresBeforeLock;
  const update = locks ? { failures: 0, lockedUntil: fromNow(lockMinutes * minute) } : { failures: failures + 1 };
  await change.db.update(UserRecord, { name }, update);
  if (locks) change.record({ kind: 'user.locked', outcome: 'refused', detail: { minutes: lockMinutes } }, actor);
}
