import { EventEmitter } from 'node:events';
import { Injectable } from '@nestjs/common';
import { toHex } from '#dukpt';
import { canonical } from '../canonical-json.js';
import { Custody } from '../custody/custody.js';
import { requireGeneration } from '../custody/generation.js';
import type { Keyring } from '../custody/keyring.js';
import type { Transaction } from '../database/access.js';
import { Database } from '../database/database.js';
import { prepared, transactionControl } from '../database/statements.js';
import { storable, textArray } from '../database/text-array.js';
import type { Actor } from '../http/caller.js';
import { eventStatement, hashedText, hashOf, mayBeUnsigned, type StoredEvent } from './chain.js';
import { Change, type ChangeOptions, type EventInput, type Head } from './change.js';
import { acceptanceStatement, handover, rawKeyOf } from './handover.js';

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

/** The columns between `time` and `signs`, in the table's order. */
const columns = [
  'kind',
  'outcome',
  'actor',
  'station',
  'device',
  'key',
  'kcv',
  'merchant',
  'batch',
  'requestId',
  'detail',
  'prev',
  'hash',
] as const;

// A column comes as one value if every event has that, and otherwise as an array.
const append = `
  WITH appended AS (
    INSERT INTO audit_events
    SELECT seq, $4, ${columns.map((_, at) => `coalesce($${2 * at + 8}::text, each${at})`).join()},
           CASE WHEN seq = $2 THEN $6::integer END, CASE WHEN seq = $2 THEN $7::text END
    FROM (
      SELECT generate_series($1::bigint, $2) AS seq,
             ${columns.map((_, at) => `unnest($${2 * at + 9}::text[]) AS each${at}`).join()}
    ) events
  )
  UPDATE audit_head SET seq = $2, hash = $3, time = $4, epoch = epoch + $5`;

/** Writes the audit trail. Its events tell this replica's caches of a change that has committed here. */
@Injectable()
export class Trail extends EventEmitter<{ cachesInvalidated: []; tokensRevoked: [ids: ReadonlySet<string>] }> {
  constructor(
    private readonly database: Database,
    private readonly custody: Custody,
  ) {
    super();
  }

  /** The only way to change anything. Inside, use `change.db` alone: a second connection could exhaust the pool. */
  async change<T>(actor: Actor, work: (change: Change) => T | Promise<T>, options: ChangeOptions = {}): Promise<T> {
    const runner = this.database.db.dataSource.createQueryRunner();
    const change = new Change(runner.manager as Transaction, actor, options);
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
        await change.confirmCaller();
        const head = await change.lockHead();
        change.pipeline(prepared(change.db, 'append', append, this.chained(change, head, successor)));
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
    if (change.invalidatesCaches) this.emit('cachesInvalidated');
    if (change.revoked.size > 0) this.emit('tokensRevoked', change.revoked);
    for (const then of change.onCommit) await then();
    return result;
  }

  /** Records something that changes nothing else. */
  record(actor: Actor, input: EventInput): Promise<void> {
    return this.change(actor, (change) => change.record(input));
  }

  /** Hashes and signs a change's events, and gives the parameters of `append`. */
  private chained(change: Change, head: Head, successor?: Keyring): unknown[] {
    // Time never runs backwards along the chain, whichever replica's clock is behind.
    const time = new Date(Math.max(Date.now(), head.time.getTime())).toISOString();
    let { seq, hash } = head;

    const link = (actor: Actor, input: EventInput) => {
      const event = toEvent(actor, input, ++seq, time, hash);
      hash = event.hash = hashOf(hashedText(event));
      return event;
    };
    const rows = change.events.map(([actor, input]) => link(actor, input));
    if (successor) {
      const previous = rawKeyOf(this.custody.keyring.auditPublicKey);
      const next = rawKeyOf(successor.auditPublicKey);
      const acceptance = toHex(successor.signAudit(acceptanceStatement(seq + 1, hash, previous, next)));
      rows.push(link(system, { ...handover, detail: { previous, next, acceptance } }));
    }
    const unsigned = this.custody.sealed && rows.every(mayBeUnsigned);
    const signs = unsigned ? null : rows.length;
    const signature = unsigned ? null : toHex(this.custody.keyring.signAudit(eventStatement({ seq, signs, hash })));
    const closing = [head.seq + 1, seq, hash, time, Number(change.invalidatesCaches), signs, signature];
    const values = columns.flatMap((column): unknown[] => {
      const cells = rows.map((row) => row[column]);
      const [first = null] = cells;
      return cells.every((cell) => cell === first) ? [first && storable(first), null] : [null, textArray(cells)];
    });
    return [...closing, ...values];
  }
}

function toEvent(actor: Actor, input: EventInput, seq: number, time: string, prev: string) {
  return {
    seq,
    time,
    kind: input.kind,
    outcome: input.outcome ?? 'ok',
    actor: actor.name,
    station: actor.station ?? null,
    device: input.device ?? null,
    key: input.key?.name ?? null,
    kcv: input.key?.kcv ?? null,
    merchant: input.merchant ?? null,
    batch: input.batch ?? null,
    requestId: actor.requestId ?? null,
    detail: canonical(actor.via === undefined ? (input.detail ?? {}) : { ...input.detail, via: actor.via }),
    prev,
    hash: '',
  } satisfies Partial<StoredEvent>;
}
