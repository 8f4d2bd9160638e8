import type { AuditEvent } from '#api';
import type { Keyring } from '../custody/keyring.js';
import type { Transaction } from '../database/access.js';
import { prepared } from '../database/statements.js';
import type { Actor } from '../http/caller.js';
import { Turn } from '../turn.js';
import { piecesOf, type Piece } from './appending.js';
import type { Subject } from './withdrawals.js';

/** What happened. Nothing in it may be a secret or text that could be one, such as an unchecked request field. */
export interface EventInput {
  kind: string;
  outcome?: AuditEvent['outcome'];
  device?: string | null;
  key?: { name: string; kcv: string };
  merchant?: string | null;
  batch?: string | null;
  detail?: Record<string, unknown>;
}

export interface Head {
  seq: number;
  hash: string;
  time: Date;
  epoch: number;
}

/** A transaction and the events that describe it: they commit together or not at all. */
export class Change {
  readonly events: [Actor, EventInput][] = [];
  readonly onCommit: (() => void | Promise<void>)[] = [];
  readonly onRollback: (() => Promise<void>)[] = [];
  readonly pending: Promise<unknown>[] = [];
  /** The IDs of the tokens and logins that this change has itself revoked. */
  readonly revoked = new Set<string>();
  readonly changed = new Set<Subject>();
  private confirmed: Promise<unknown> | undefined;
  private head: Promise<Head> | undefined;
  private readonly pieces: Piece[] = [];
  private packed = 0;
  /** Settles once the change holds its locks, and has found that its keyring is still the one in force. */
  begun: Promise<void> | undefined;
  /**
   * Moves everything stored to another keyring. It runs after the work, so that nothing is saved under the old one
   * later.
   */
  rekey: (() => Promise<Keyring>) | undefined;

  constructor(
    readonly db: Transaction,
    public actor: Actor,
    readonly options: ChangeOptions = {},
    private readonly rehearsal = false,
  ) {}

  record(input: EventInput, actor = this.actor): void {
    this.events.push([actor, this.marked(input)]);
  }

  /** Every event of a rehearsal says so, so that no excerpt of its trail passes for a real one. */
  marked(input: EventInput): EventInput {
    return this.rehearsal ? { ...input, detail: { ...input.detail, rehearsal: true } } : input;
  }

  /** For a statement whose result is not needed: it is sent with the next one, and must succeed before the commit. */
  pipeline(statement: Promise<unknown>): void {
    statement.catch(() => undefined);
    this.pending.push(statement);
  }

  /** Says that a key, device or merchant changed, so that no replica decrypts on the strength of what it read before. */
  invalidateCaches(subject: Subject = 'everything'): void {
    this.changed.add(subject);
  }

  /** Takes the chain's lock, which is held to the commit. Take every other lock first. */
  lockHead(): Promise<Head> {
    const sql = 'SELECT seq::float8, hash, time, epoch FROM audit_head FOR UPDATE';
    return (this.head ??= prepared<Head>(this.db, 'lock head', sql).then(([head]) => {
      if (!head) throw new Error('The audit_head table is empty.');
      return head;
    }));
  }

  /**
   * The events so far, in the form in which they are stored. A change with many calls it before it takes the chain's
   * lock, so that others go on meanwhile.
   */
  async pack(): Promise<Piece[]> {
    const turn = new Turn();
    for (const piece of piecesOf(this.events.slice(this.packed))) {
      this.pieces.push(piece);
      this.packed += piece.drafts.length;
      if (turn.isOver && !this.head) await turn.next();
    }
    return this.pieces;
  }

  /**
   * Takes the chain's lock and checks the caller again. Every revocation commits under that lock, so none can come
   * between this and the commit. Every change ends with it; call it earlier before doing what a rollback cannot undo.
   */
  async confirmCaller(): Promise<void> {
    await (this.confirmed ??= Promise.all([this.begun, this.lockHead(), this.actor.confirm?.(this)]));
  }
}

export interface ChangeOptions {
  /**
   * Waits for every caller's change in progress, and keeps new ones out until this one ends. For a change that must
   * find everything that people have made, such as all the tokens and requests of a user who is being disabled.
   */
  alone?: boolean;
  /** The same, for the service's own changes too, decryptions among them. For a change that may replace the keyring. */
  exclusive?: boolean;
}
