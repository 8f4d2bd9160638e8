import { EventEmitter } from 'node:events';
import { Injectable } from '@nestjs/common';
import { toHex } from '#dukpt';
import { Custody } from '../custody/custody.js';
import { requireGeneration } from '../custody/generation.js';
import type { Keyring } from '../custody/keyring.js';
import type { Transaction } from '../database/access.js';
import { Database } from '../database/database.js';
import { prepared, transactionControl } from '../database/statements.js';
import type { Actor } from '../http/caller.js';
import { draftOf, storePiece, type Piece } from './appending.js';
import { eventStatement, mayBeUnsigned } from './chain.js';
import { Change, type ChangeOptions, type EventInput, type Head } from './change.js';
import { chained } from './groups.js';
import { acceptanceStatement, handover, rawKeyOf } from './handover.js';
import { outdatesCaches, raiseEpoch, type Subject } from './withdrawals.js';

export const system: Actor = { name: 'system:keyroom' };

const callersLock = 0x4b52_0002;
const keyringLock = 0x4b52_0100;

/**
 * Takes a change's locks, then reads the generation in a separate statement, which sees what committed during the wait.
 */
async function begin({ db, actor, options: { alone, exclusive } }: Change, generation: number): Promise<void> {
  const lock = (id: number, sole?: boolean) => `pg_advisory_xact_lock${sole ? '' : '_shared'}(${id})`;
  const locks = [lock(keyringLock, exclusive)];
  if (alone || actor.confirm) locks.push(lock(callersLock, alone));
  const name = `begin ${exclusive} ${alone} ${locks.length}`;
  await Promise.all([prepared(db, name, `SELECT ${locks.join()}`), requireGeneration(db, generation)]);
}

/** Writes the audit trail. Its events tell this replica's caches of a change that has committed here. */
@Injectable()
export class Trail extends EventEmitter<{
  cachesInvalidated: [];
  devicesChanged: [subjects: ReadonlySet<Subject>];
  tokensRevoked: [ids: ReadonlySet<string>];
}> {
  constructor(
    private readonly database: Database,
    private readonly custody: Custody,
  ) {
    super();
  }

  /** The only way to change anything. Inside, use `change.db` alone: a second connection could exhaust the pool. */
  async change<T>(actor: Actor, work: (change: Change) => T | Promise<T>, options: ChangeOptions = {}): Promise<T> {
    const runner = this.database.db.dataSource.createQueryRunner();
    const change = new Change(runner.manager as Transaction, actor, options, this.custody.installation.rehearsal);
    const { generation } = this.custody;
    let result: T;
    let committing = false;
    try {
      await runner.connect();
      change.pipeline(transactionControl(runner, 'BEGIN'));
      change.pipeline((change.begun = begin(change, generation)));
      result = await work(change);
      await change.begun;
      if (change.rekey) await change.confirmCaller();
      const successor = await change.rekey?.();
      if (change.events.length === 0 && !successor) await actor.confirm?.(change);
      else {
        const pieces = await change.pack();
        await change.confirmCaller();
        this.append(change, pieces, await change.lockHead(), successor);
      }
      // Wait for pending statements first if there are undo actions: they must run if one of the statements failed.
      if (change.onRollback.length > 0) await Promise.all(change.pending);
      committing = true;
      await Promise.all([...change.pending, transactionControl(runner, 'COMMIT')]);
    } catch (error) {
      await transactionControl(runner, 'ROLLBACK').catch(() => undefined);
      // A commit that got no answer may have succeeded, so nothing is undone then.
      if (!committing) for (const undo of change.onRollback) await undo().catch(() => undefined);
      // Throw a pipelined statement's error first: the statements after it fail without giving the cause.
      await Promise.all(change.pending);
      throw error;
    } finally {
      await runner.release();
    }
    if (outdatesCaches(change.changed)) this.emit('cachesInvalidated');
    else if (change.changed.size > 0) this.emit('devicesChanged', change.changed);
    if (change.revoked.size > 0) this.emit('tokensRevoked', change.revoked);
    for (const then of change.onCommit) await then();
    return result;
  }

  /** Records something that changes nothing else. */
  record(actor: Actor, input: EventInput): Promise<void> {
    return this.change(actor, (change) => change.record(input));
  }

  /** Hashes and signs a change's events, and sends the statements that store them. */
  private append(change: Change, pieces: Piece[], head: Head, successor?: Keyring): void {
    // Time never runs backwards along the chain, whichever replica's clock is behind.
    const time = new Date(Math.max(Date.now(), head.time.getTime())).toISOString();
    let { seq, hash } = head;
    const link = (piece: Piece) => {
      const events = piece.drafts.map((draft) => {
        const event = chained(draft, ++seq, time, hash);
        hash = event.hash;
        return event;
      });
      return { piece, events };
    };
    const linked = pieces.map(link);
    if (successor) {
      const previous = rawKeyOf(this.custody.keyring.auditPublicKey);
      const next = rawKeyOf(successor.auditPublicKey);
      const acceptance = toHex(successor.signAudit(acceptanceStatement(seq + 1, hash, previous, next)));
      const event = change.marked({ ...handover, detail: { previous, next, acceptance } });
      linked.push(link({ drafts: [draftOf(system, event)] }));
    }
    const last = linked.at(-1)?.events.at(-1);
    if (last && !(this.custody.sealed && linked.every(({ events }) => events.every(mayBeUnsigned)))) {
      last.signs = seq - head.seq;
      last.signature = toHex(this.custody.keyring.signAudit(eventStatement(last)));
    }
    for (const { piece, events } of linked)
      change.pipeline(storePiece(change.db, piece, events, events.at(-1) === last));
    if (change.changed.size > 0) change.pipeline(raiseEpoch(change.db, change.changed));
  }
}
