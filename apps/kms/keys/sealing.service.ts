import { Injectable, type OnModuleDestroy, type OnModuleInit } from '@nestjs/common';
import { InjectEntityManager } from '@nestjs/typeorm';
import type { Status } from '#api';
import { Trail } from '../audit/trail.js';
import { Custody } from '../custody/custody.js';
import type { Reader } from '../database/access.js';
import { InstallationRecord } from '../database/entities/installation.entity.js';
import { select } from '../database/select.js';
import type { Actor, Caller } from '../http/caller.js';
import type { In, Out } from '../http/routing.js';
import { second } from '../time.js';

/** Seals and unseals the service, and polls for what other replicas have done. */
@Injectable()
export class SealingService implements OnModuleInit, OnModuleDestroy {
  private timer: NodeJS.Timeout | undefined;
  private epoch: number | undefined;

  constructor(
    @InjectEntityManager() private readonly db: Reader,
    private readonly custody: Custody,
    private readonly trail: Trail,
  ) {}

  onModuleInit(): void {
    // No key can be used while the database is down, so a failed poll needs no handling.
    this.timer = setInterval(() => void this.catchUp().catch(() => undefined), second).unref();
  }

  onModuleDestroy(): void {
    clearInterval(this.timer);
  }

  status(): Status {
    return this.custody.status();
  }

  /** Logins cannot be checked while sealed, so the share itself is the credential. */
  async unseal(anonymous: Actor, { share }: In<'unseal'>): Out<'unseal'> {
    await this.custody.follow(this.db);
    const wasSealed = this.custody.sealed;
    const number = await this.custody.addShare(share);
    const opened = wasSealed && !this.custody.sealed;
    try {
      await this.trail.change({ ...anonymous, name: `share:${number}` }, (change) => {
        change.record({ kind: 'custody.share' });
        if (opened) change.record({ kind: 'custody.unsealed' });
      });
    } catch (error) {
      if (opened) await this.custody.close();
      throw error;
    }
    return this.custody.status();
  }

  async seal(caller: Caller, { reason }: In<'seal'>): Out<'seal'> {
    this.custody.requireShares();
    await this.trail.change(caller, async (change) => {
      await change.db.updateAll(InstallationRecord, {
        sealCount: () => 'seal_count + 1',
        // No token may undo a seal: it takes the shares.
        autoUnseal: () => `auto_unseal || '{"wrapped": null}'`,
      });
      change.record({ kind: 'custody.sealed', detail: { reason } });
      change.invalidateCaches();
    });
    await this.custody.follow(this.db);
    return this.custody.status();
  }

  /** Drops keys from memory soon after another replica has invalidated the caches, even if no request arrives. */
  private async catchUp(): Promise<void> {
    const [head] = await select<{ epoch: number }>(this.db, 'SELECT epoch FROM audit_head');
    if (head?.epoch === this.epoch) return;
    await this.custody.follow(this.db);
    this.custody.emit('forget');
    this.epoch = head?.epoch;
  }
}
