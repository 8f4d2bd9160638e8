import { Controller, type OnModuleDestroy, type OnModuleInit } from '@nestjs/common';
import { Trail } from '../audit/trail.js';
import { Custody } from '../custody/custody.js';
import { Database } from '../database/database.js';
import type { Actor, Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { second } from '../time.js';

/** Sealing and unsealing, and keeping this replica in step with the others. */
@Controller()
export class CustodyController implements OnModuleInit, OnModuleDestroy {
  private timer: NodeJS.Timeout | undefined;
  private epoch: number | undefined;

  constructor(
    private readonly database: Database,
    private readonly custody: Custody,
    private readonly trail: Trail,
  ) {}

  onModuleInit(): void {
    // While the database is away nothing can be released, so a failed look needs no handling.
    this.timer = setInterval(() => void this.catchUp().catch(() => undefined), second).unref();
  }

  onModuleDestroy(): void {
    clearInterval(this.timer);
  }

  @Handles('status')
  status(): Awaited<Out<'status'>> {
    return this.custody.status();
  }

  /** Logins cannot be checked while sealed, so a share is its own credential. */
  @Handles('unseal')
  async unseal(@Input() { share }: In<'unseal'>, @Who() stranger: Actor): Out<'unseal'> {
    await this.custody.follow(this.database.db);
    const wasSealed = this.custody.sealed;
    const number = await this.custody.addShare(share);
    const opened = wasSealed && !this.custody.sealed;
    try {
      await this.trail.change({ ...stranger, name: `share:${number}` }, (change) => {
        change.record({ kind: 'custody.share' });
        if (opened) change.record({ kind: 'custody.unsealed' });
      });
    } catch (error) {
      if (opened) await this.custody.close();
      throw error;
    }
    return this.custody.status();
  }

  @Handles('seal')
  async seal(@Input() { reason }: In<'seal'>, @Who() caller: Caller): Out<'seal'> {
    this.custody.requireShares();
    await this.trail.change(caller, async (change) => {
      await change.db.query('UPDATE installation SET seal_count = seal_count + 1');
      change.record({ kind: 'custody.sealed', detail: { reason } });
      change.invalidateCaches();
    });
    await this.custody.follow(this.database.db);
    return this.custody.status();
  }

  /** Drops keys from memory soon after another replica has withdrawn something, even if no request arrives. */
  private async catchUp(): Promise<void> {
    const [head] = await this.database.db.query<{ epoch: number }[]>('SELECT epoch FROM audit_head');
    if (head?.epoch === this.epoch) return;
    await this.custody.follow(this.database.db);
    this.custody.emit('forget');
    this.epoch = head?.epoch;
  }
}
