import { Injectable, type OnModuleDestroy } from '@nestjs/common';
import { InjectEntityManager } from '@nestjs/typeorm';
import { ApprovalsService, type Ask } from '../approvals/approvals.service.js';
import type { Change } from '../audit/change.js';
import { Trail } from '../audit/trail.js';
import { Custody, shareTimeout } from '../custody/custody.js';
import { identifyShare } from '../custody/shares.js';
import type { Reader } from '../database/access.js';
import { UserRecord } from '../database/entities/user.entity.js';
import type { Actor, Caller } from '../http/caller.js';
import type { In, Out } from '../http/routing.js';
import { conflict, nameTaken } from '../problem.js';
import { day, fromNow } from '../time.js';
import { activeUsers, invited, newInvitationPart, withHalf } from './users.js';

/** One holder's share, the administrator that they named, and the digest of their part of the invitation. */
interface Vote {
  name: string;
  share: Buffer;
  digest: string;
}

/** Two custodians must not be able to overrule administrators who are still there, so those get a day to object. */
const timeToObject = day;

/** When no administrator can log in, the holders of the master key invite a new one. */
@Injectable()
export class RecoveryService implements OnModuleDestroy {
  private readonly ask: Ask<{ name: string; reason: string; invitationDigest: string }>;
  /** By the share's number. As for unsealing, shares stay in this replica's memory, and only for a while. */
  private readonly votes = new Map<number, Vote>();
  private timer: NodeJS.Timeout | undefined;

  constructor(
    @InjectEntityManager() private readonly db: Reader,
    private readonly custody: Custody,
    private readonly trail: Trail,
    approvals: ApprovalsService,
  ) {
    this.ask = approvals.define('user.recover', 'custodian', async (change, { name, invitationDigest }, request) => {
      const { part, digest } = newInvitationPart();
      const objectors = await activeUsers(change.db, 'administrator');
      const startsAt = objectors.length > 0 ? fromNow(timeToObject) : null;
      const custodians = [request.requestedBy, change.actor.name];
      await inviteAdministrator(change, name, [invitationDigest, digest], startsAt, { custodians, startsAt });
      return { approver: { invitation: part, ...(startsAt && { usableFrom: startsAt.toISOString() }) } };
    });
  }

  onModuleDestroy(): void {
    this.forgetVotes();
  }

  withCustodians(caller: Caller, { name, reason }: In<'recoverWithCustodians'>): Out<'recoverWithCustodians'> {
    if (!this.custody.production || this.custody.status().shares) {
      throw conflict('wrong_custody', 'Custodians do this only in production with a token. Otherwise it takes shares.');
    }
    return this.trail.change(caller, async (change) => {
      await requireNewName(change.db, name);
      const { part, digest: invitationDigest } = newInvitationPart();
      const summary = `Invite ${name} as an administrator, without any administrator's approval`;
      return withHalf(await this.ask(change, name, summary, { name, reason, invitationDigest }), part);
    });
  }

  /** It may be that nobody can log in, so the share itself is the credential. */
  async withShare(anonymous: Actor, { name, share: text }: In<'recoverWithShare'>): Out<'recoverWithShare'> {
    await this.custody.follow(this.db);
    const current = this.custody.requireShares();
    const { threshold } = current;
    const { share, number } = identifyShare(text, current);
    const { part, digest } = newInvitationPart();
    const actor = { ...anonymous, name: `share:${number}` };
    await this.trail.change(actor, async (change) => {
      await requireNewName(change.db, name);
      change.record({ kind: 'user.recovery-share', detail: { user: name } });
    });

    this.votes.set(number, { name, share, digest });
    this.timer ??= setTimeout(() => this.forgetVotes(), shareTimeout).unref();
    const votes = [...this.votes].filter(([, vote]) => vote.name === name);
    const progress = { invitation: part, given: votes.length, threshold };
    if (votes.length < threshold) return { ...progress, invited: false };

    await this.custody.requireCurrentShares(votes.map(([, vote]) => vote.share)).finally(() => this.forgetVotes());
    const digests = votes.map(([, vote]) => vote.digest);
    const shares = votes.map(([each]) => each);
    await this.trail.change(actor, (change) => inviteAdministrator(change, name, digests, null, { shares }));
    return { ...progress, invited: true };
  }

  private forgetVotes(): void {
    for (const { share } of this.votes.values()) share.fill(0);
    this.votes.clear();
    clearTimeout(this.timer);
    this.timer = undefined;
  }
}

async function requireNewName(db: Reader, name: string): Promise<void> {
  if (await db.existsBy(UserRecord, { name })) throw nameTaken('user', name);
}

async function inviteAdministrator(change: Change, name: string, digests: string[], startsAt: Date | null, by: object) {
  await requireNewName(change.db, name);
  await change.db.insert(UserRecord, { name, roles: ['administrator'], ...invited(digests, startsAt) });
  change.record({ kind: 'user.recovered', detail: { user: name, roles: ['administrator'], ...by } });
}
