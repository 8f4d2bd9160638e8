import { randomUUID } from 'node:crypto';
import { Injectable, type OnModuleInit } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { IsNull, LessThan, Not, type FindOptionsWhere } from 'typeorm';
import type { Approval, ApprovalAction } from '#api';
import type { Change, ChangeOptions } from '../audit/change.js';
import { system, Trail } from '../audit/trail.js';
import { Custody } from '../custody/custody.js';
import type { ReadRepository } from '../database/access.js';
import { ApprovalRecord } from '../database/entities/approval.entity.js';
import { given, paginate } from '../database/paging.js';
import { saveRow } from '../database/rows.js';
import type { Caller } from '../http/caller.js';
import type { In, Out } from '../http/routing.js';
import { JobsService } from '../jobs/jobs.service.js';
import { asProblem, conflict, notFound } from '../problem.js';
import { day, fromNow, iso, isPast, minute } from '../time.js';
import { digestOf, eventDetail, lockPending, requireRole, requireTwoPeople } from './approvals.js';
import { idOf, shortNameOf } from './short-names.js';

/** What an action gives to each side. The requester's is kept, encrypted, for a day; the approver's is shown once. */
export interface Results {
  requester?: Record<string, string>;
  approver?: Record<string, string>;
}

/** Asks for an action, as part of the change that prepares it. `approverRole` overrules the action's usual one. */
export type Ask<Content> = (
  change: Change,
  subject: string,
  summary: string,
  content: Content,
  approverRole?: Approval['approverRole'],
) => Promise<Approval>;

type Apply<Content> = (change: Change, content: Content, approval: ApprovalRecord) => Promise<Results | void>;

/** `withdrawn`: nobody decided it; it ended because of something else, such as its requester being disabled. */
export type Ending = 'rejected' | 'expired' | 'withdrawn';

interface Options<Content> extends ChangeOptions {
  /** Undoes what was prepared, when the request ends without an approval. */
  discard?: (
    change: Change,
    content: Content,
    reason: string,
    request: ApprovalRecord,
    ending: Ending,
  ) => Promise<void>;
  /** Runs each time the requester fetches the result. If it throws a refusal, the result is withheld. */
  beforeRelease?: (change: Change, content: Content) => Promise<void>;
  /** Waits for an approval in a test installation too, where the requester may give it. */
  alwaysWaits?: boolean;
}

interface Action extends Options<never> {
  apply: Apply<never>;
}

const requestLifetime = 7 * day;

/** Dual control for everything sensitive: one person asks, and another approves exactly that, once. */
@Injectable()
export class ApprovalsService implements OnModuleInit {
  private readonly actions = new Map<ApprovalAction, Action>();

  constructor(
    @InjectRepository(ApprovalRecord) private readonly requests: ReadRepository<ApprovalRecord>,
    private readonly custody: Custody,
    private readonly trail: Trail,
    private readonly jobs: JobsService,
  ) {}

  onModuleInit(): void {
    this.jobs.every('approvals.expire', 5 * minute, () => this.expire());
  }

  /** Declares an action. `apply` runs in the approver's transaction, and must check that it still makes sense. */
  define<Content extends object>(
    action: ApprovalAction,
    usualRole: Approval['approverRole'],
    apply: Apply<Content>,
    options: Options<Content> = {},
  ): Ask<Content> {
    this.actions.set(action, { apply, ...options });
    return async (change, subject, summary, content, approverRole = usualRole) => {
      const record = change.db.create(ApprovalRecord, {
        id: randomUUID(),
        action,
        subject,
        summary,
        approverRole,
        state: 'pending',
        requestedBy: change.actor.name,
        expiresAt: fromNow(requestLifetime),
        decidedBy: null,
        decidedAt: null,
        reason: null,
        result: null,
      });
      record.content = JSON.parse(JSON.stringify(content)) as object;
      record.digest = digestOf(record);
      await change.db.insert(ApprovalRecord, record);
      change.record({ kind: 'approval.requested', detail: { ...eventDetail(record), summary } });
      return this.custody.production || options.alwaysWaits ? this.view(record) : this.grant(change, record);
    };
  }

  list({ state, ...paging }: In<'listApprovals'>): Out<'listApprovals'> {
    const query = this.requests.createQueryBuilder('approval').where(given({ state }));
    return paginate(query, 'seq', paging, (record) => this.view(record));
  }

  async approve(caller: Caller, name: string, digest: string): Promise<Approval> {
    const found = await this.find(name);
    const { alone, exclusive } = this.actionOf(found);
    return this.trail.change(
      caller,
      async (change) => {
        const record = await lockPending(change.db, found.id);
        requireRole(caller, record);
        if (isPast(record.expiresAt)) throw conflict('approval_expired', 'The request has expired. Ask again.');
        if (this.custody.production) await requireTwoPeople(change.db, caller, record);
        if (digest.toUpperCase() !== digestOf(record)) {
          throw conflict('content_changed', 'The digest is not that of this request. Read the request again.');
        }
        return this.grant(change, record);
      },
      { alone, exclusive },
    );
  }

  reject(caller: Caller, name: string, reason: string): Promise<Approval> {
    return this.trail.change(caller, async (change) => {
      const record = await lockPending(change.db, await idOf(change.db, 'approval', name));
      if (record.requestedBy !== caller.name) requireRole(caller, record);
      return this.endUnapproved(change, record, 'rejected', reason);
    });
  }

  /** Rejects the matching requests that nobody has decided, except the one that is being granted. */
  async withdraw(
    change: Change,
    where: FindOptionsWhere<ApprovalRecord>,
    reason: string,
    granting?: ApprovalRecord,
  ): Promise<void> {
    const pending = await change.db.find(ApprovalRecord, {
      where: { ...where, state: 'pending' },
      order: { seq: 'ASC' },
      lock: { mode: 'pessimistic_write' },
    });
    for (const record of pending) {
      if (record.id !== granting?.id) await this.endUnapproved(change, record, 'withdrawn', reason);
    }
  }

  /** Erases the results of the matching requests, so that they can no longer be fetched. */
  async eraseResults(change: Change, where: FindOptionsWhere<ApprovalRecord>): Promise<void> {
    await change.db.update(ApprovalRecord, { ...where, result: Not(IsNull()) }, { result: null });
  }

  /** Shows a request. Its requester also gets the result, if it may still be released, and the trail records that. */
  async show(caller: Caller, name: string): Promise<Approval> {
    const found = await this.find(name);
    // A result may be a key block, which a narrower token of the same person must not read.
    const collects = found.requestedBy === caller.name && caller.roles.includes(found.approverRole);
    if (!collects || !found.result || isPast(found.expiresAt)) return this.view(found);
    return this.trail.change(caller, async (change) => {
      const record = await change.db.findOneByOrFail(ApprovalRecord, { id: found.id });
      try {
        await this.actionOf(record).beforeRelease?.(change, record.content as never);
      } catch (error) {
        const problem = asProblem(error);
        if (!problem || problem.status >= 500) throw error;
        const detail = { ...eventDetail(record), code: problem.code };
        change.record({ kind: 'approval.result-withheld', outcome: 'refused', detail });
        return { ...this.view(record), withheld: problem.message };
      }
      change.record({ kind: 'approval.result-fetched', detail: eventDetail(record) });
      return this.view(record, caller.name);
    });
  }

  /** Includes the result only if `viewer` is the requester. */
  view(record: ApprovalRecord, viewer?: string): Approval {
    const { id, action, subject, summary, digest, approverRole, state, requestedBy, decidedBy, reason } = record;
    const encrypted = viewer === requestedBy && !isPast(record.expiresAt) ? record.result : null;
    return {
      id,
      shortName: shortNameOf(record),
      action,
      subject,
      summary,
      digest,
      approverRole,
      requestedBy,
      decidedBy,
      reason,
      content: { ...record.content },
      state: state === 'pending' && isPast(record.expiresAt) ? 'expired' : state,
      requestedAt: record.requestedAt.toISOString(),
      expiresAt: record.expiresAt.toISOString(),
      decidedAt: iso(record.decidedAt),
      result: encrypted
        ? (JSON.parse(this.custody.keyring.decrypt(`approval ${id}`, encrypted).toString()) as Approval['result'])
        : undefined,
    };
  }

  async expire(): Promise<void> {
    const overdue = { expiresAt: LessThan(new Date()) };
    await this.trail.change(system, (change) => this.eraseResults(change, overdue));
    const pending = { ...overdue, state: 'pending' as const };
    for (const { id } of await this.requests.findBy(pending)) {
      await this.trail.change(system, async (change) => {
        const where = { id, ...pending };
        const record = await change.db.findOne(ApprovalRecord, { where, lock: { mode: 'pessimistic_write' } });
        if (record) await this.endUnapproved(change, record, 'expired', 'Nobody approved it in time.');
      });
    }
  }

  private async grant(change: Change, record: ApprovalRecord): Promise<Approval> {
    const decidedBy = change.actor.name;
    await saveRow(change.db, record, { state: 'approved', decidedBy, decidedAt: new Date(), expiresAt: fromNow(day) });
    change.record({ kind: 'approval.granted', detail: eventDetail(record) });
    const results = await this.actionOf(record).apply(change, record.content as never, record);
    if (results?.requester) {
      const result = this.custody.keyring.encrypt(
        `approval ${record.id}`,
        Buffer.from(JSON.stringify(results.requester)),
      );
      await saveRow(change.db, record, { result });
    }
    const view = this.view(record, decidedBy);
    return results?.approver ? { ...view, result: { ...view.result, ...results.approver } } : view;
  }

  private async endUnapproved(change: Change, record: ApprovalRecord, ending: Ending, reason: string) {
    const { altered } = record;
    const state = ending === 'expired' ? ending : 'rejected';
    await saveRow(change.db, record, { state, reason, decidedBy: change.actor.name, decidedAt: new Date() });
    change.record({ kind: `approval.${state}`, outcome: 'refused', detail: { ...eventDetail(record), reason } });
    // The content of an altered request could name anything.
    if (!altered) await this.actionOf(record).discard?.(change, record.content as never, reason, record, ending);
    return this.view(record);
  }

  private async find(name: string): Promise<ApprovalRecord> {
    const record = await this.requests.findOneBy({ id: await idOf(this.requests.manager, 'approval', name) });
    if (!record) throw notFound('approval', name);
    return record;
  }

  private actionOf({ action }: ApprovalRecord): Action {
    const found = this.actions.get(action);
    if (!found) throw new Error(`Nothing defines the action ${action}.`);
    return found;
  }
}
