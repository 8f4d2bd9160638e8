import { randomUUID } from 'node:crypto';
import { Injectable, type OnModuleDestroy, type OnModuleInit } from '@nestjs/common';
import type { Approval } from '#api';
import { ApprovalsService, type Ask } from '../approvals/approvals.service.js';
import type { Change } from '../audit/change.js';
import { system, Trail } from '../audit/trail.js';
import { Custody } from '../custody/custody.js';
import type { TokenIdentity } from '../custody/pkcs11/token.js';
import { SoftwareBackend } from '../custody/software.js';
import { InstallationRecord, type AutoUnseal } from '../database/entities/installation.entity.js';
import type { Caller } from '../http/caller.js';
import type { Out } from '../http/routing.js';
import { Log } from '../log.js';
import { conflict, Problem } from '../problem.js';
import { second } from '../time.js';
import { describeToken, requireSameToken } from './token-requests.js';

const pauseAfterFailure = 5 * second;

/**
 * Lets a token open this replica. With software custody, the token keeps a key that wraps the master key; a seal or a
 * rotation drops that copy, and the first replica to be open afterwards wraps it anew. A replica that sealed because
 * another moved the keys into the token reopens here too.
 */
@Injectable()
export class AutoUnsealService implements OnModuleInit, OnModuleDestroy {
  private readonly ask: Ask<{ token: TokenIdentity }>;
  private timer: NodeJS.Timeout | undefined;
  private working: Promise<void> | undefined;
  private failure = { at: 0, message: '' };

  constructor(
    private readonly custody: Custody,
    private readonly trail: Trail,
    private readonly approvals: ApprovalsService,
    private readonly log: Log,
  ) {
    this.ask = approvals.define('custody.auto-unseal', 'custodian', async (change, { token }, request) => {
      const installation = await this.lock(change);
      this.requireOff(installation.autoUnseal);
      const { tokens } = custody;
      requireSameToken(token, await tokens.identify());
      const salt = randomUUID();
      change.onRollback.push(() => tokens.eraseUnsealingKey(installation, salt));
      const wrapped = await tokens.wrapMasterKey(installation, salt, this.master(), true);
      await this.save(change, { token: token.label, salt, wrapped });
      const custodians = [request.requestedBy, change.actor.name];
      change.record({ kind: 'custody.auto-unseal-enabled', detail: { token, custodians } });
    });
  }

  onModuleInit(): void {
    if (!this.custody.tokens.configured) return;
    const attend = () => void (this.working ??= this.attend().finally(() => (this.working = undefined)));
    this.timer = setInterval(attend, second).unref();
  }

  async onModuleDestroy(): Promise<void> {
    clearInterval(this.timer);
    await this.working;
  }

  async request(caller: Caller): Promise<Approval> {
    this.custody.requireShares();
    const token = await this.custody.tokens.identify();
    return this.trail.change(caller, async (change) => {
      this.requireOff((await this.lock(change)).autoUnseal);
      return this.ask(change, 'custody', `Let ${describeToken(token)} unseal the service, without shares`, { token });
    });
  }

  /** One person may do this, as it only takes a way in away. */
  async disable(caller: Caller, reason: string): Out<'disableAutoUnseal'> {
    const erase = await this.trail.change(caller, async (change) => {
      await this.approvals.withdraw(change, { action: 'custody.auto-unseal' }, 'Automatic unsealing was turned off.');
      const installation = await this.lock(change);
      const { autoUnseal } = installation;
      if (!autoUnseal) throw conflict('auto_unseal_off', 'Automatic unsealing is off already.');
      await this.save(change, null);
      change.record({ kind: 'custody.auto-unseal-disabled', detail: { reason } });
      return () => this.custody.tokens.eraseUnsealingKey(installation, autoUnseal.salt);
    });
    return erase().then(
      () => ({ keyErased: true }),
      () => ({ keyErased: false }),
    );
  }

  private async attend(): Promise<void> {
    if (Date.now() - this.failure.at < pauseAfterFailure) return;
    const { custody } = this;
    try {
      if (custody.sealed) await custody.openWithToken();
      else if (custody.autoUnseal?.wrapped === null) await this.wrapAnew();
      this.failure = { at: 0, message: '' };
    } catch (error) {
      const message = error instanceof Problem ? error.message : 'unexpected';
      if (message !== this.failure.message) this.log.fault(error, 'unsealing with the token');
      this.failure = { at: Date.now(), message };
    }
  }

  private async wrapAnew(): Promise<void> {
    const { custody } = this;
    const known = custody.installation;
    if (!known.autoUnseal) return;
    const { salt } = known.autoUnseal;
    const wrapped = await custody.tokens.wrapMasterKey(known, salt, this.master());
    await this.trail.change(system, async (change) => {
      const { autoUnseal, sealCount, masterGeneration } = await this.lock(change);
      if (sealCount !== known.sealCount || masterGeneration !== known.masterGeneration) return;
      if (autoUnseal?.salt !== salt || autoUnseal.wrapped !== null) return custody.follow(change.db);
      await this.save(change, { ...autoUnseal, wrapped });
      change.record({ kind: 'custody.auto-unseal-resumed' });
    });
  }

  private async lock({ db }: Change): Promise<InstallationRecord> {
    const latest = await db.createQueryBuilder(InstallationRecord, 'i').setLock('pessimistic_write').getOneOrFail();
    this.custody.requireNotSealedSince(latest);
    return latest;
  }

  private async save(change: Change, autoUnseal: AutoUnseal | null): Promise<void> {
    await change.db.updateAll(InstallationRecord, { autoUnseal });
    // This is what makes every replica read the row again.
    change.invalidateCaches();
  }

  private master(): SoftwareBackend {
    const { backend } = this.custody;
    if (backend instanceof SoftwareBackend) return backend;
    throw conflict('wrong_custody', 'The keys are in a token, whose PIN opens them.');
  }

  private requireOff(autoUnseal: AutoUnseal | null): void {
    if (autoUnseal) throw conflict('auto_unseal_on', `The token "${autoUnseal.token}" unseals the service already.`);
  }
}
