import { Injectable, type OnModuleInit } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { IsNull, LessThan } from 'typeorm';
import type { RunReply, RunResult, RunStep } from '#api';
import type { Change } from '../audit/change.js';
import { system, Trail } from '../audit/trail.js';
import { requireOpenBatch } from '../batches/lines.js';
import { Custody } from '../custody/custody.js';
import { KeyStore } from '../custody/key-store.js';
import type { Reader, ReadRepository } from '../database/access.js';
import { RunRecord } from '../database/entities/run.entity.js';
import { findRow, insertIfAbsent, updateRow } from '../database/rows.js';
import type { Caller } from '../http/caller.js';
import { JobsService } from '../jobs/jobs.service.js';
import { asProblem, conflict, notFound, type Problem } from '../problem.js';
import { ProfileChecker } from '../profiles/profile-checker.js';
import { requireShiftOfRun, shiftForRun } from '../shifts/shifts.js';
import { fromNow, minute } from '../time.js';
import { interruption, type Interruption } from './interruptions.js';
import { decryptRun, encryptRun, exchangeName, play, readReplies } from './journal.js';
import { Provisioners, type Provisioner } from './provisioner.js';
import { RunFinisher } from './run-finisher.js';
import { RunTransaction } from './run-transaction.js';
import { failure, type Exchange } from './script.js';
import { exchangeView, resultView } from './views.js';

export type Opening = Pick<RunRecord, 'id' | 'port' | 'station' | 'batch' | 'request'>;

const abandonedAfter = 10 * minute;

/** The run engine. Each exchange is prepared in one transaction, on any replica, which commits before its commands leave. */
@Injectable()
export class RunsService implements OnModuleInit {
  constructor(
    @InjectRepository(RunRecord) private readonly runs: ReadRepository<RunRecord>,
    private readonly custody: Custody,
    private readonly store: KeyStore,
    private readonly profiles: ProfileChecker,
    private readonly provisioners: Provisioners,
    private readonly finisher: RunFinisher,
    private readonly trail: Trail,
    private readonly jobs: JobsService,
  ) {}

  onModuleInit(): void {
    this.jobs.every('runs.expire', minute, () => this.expire(fromNow(-abandonedAfter)));
  }

  open(caller: Caller, opening: Opening): Promise<RunStep> {
    return this.drive(caller, opening.id, 0, [], async (change) => {
      const shift = await shiftForRun(change.db, caller);
      const people = { operator: caller.name, operators: shift?.operators ?? [caller.name], shift: shift?.id ?? null };
      const start = { admitted: false, step: 0, title: '', progress: 0, updatedAt: new Date() };
      change.pipeline(insertIfAbsent(change.db, RunRecord, { ...opening, ...people, ...start }));
    });
  }

  advance(caller: Caller, id: string, step: number, replies: RunReply[]): Promise<RunStep> {
    return this.drive(caller, id, step, replies);
  }

  abort(caller: Caller, id: string, code: Interruption): Promise<RunStep> {
    return this.trail.change(caller, async (change) => {
      return this.interrupt(change, await lockOwn(change.db, id, caller), code);
    });
  }

  /** Ends runs that have not moved since this moment. */
  async expire(since: Date): Promise<void> {
    const stale = { result: IsNull(), updatedAt: LessThan(since) };
    for (const { id } of await this.runs.find({ where: stale, select: { id: true } })) {
      await this.trail.change(system, async (change) => {
        const run = await change.db.findOne(RunRecord, {
          where: { id, ...stale },
          lock: { mode: 'pessimistic_write' },
        });
        if (run) await this.interrupt(change, run, 'run_abandoned');
      });
    }
  }

  /**
   * The shift is checked with the caller, under the trail's lock. Leaving a shift and logging out commit under that
   * lock too, so no key leaves after either. A refusal rolls the exchange back, and is no verdict on the reader.
   */
  private drive(
    caller: Caller,
    id: string,
    step: number,
    replies: RunReply[],
    begin?: (change: Change) => Promise<void>,
  ): Promise<RunStep> {
    let underWay: RunRecord | undefined;
    const confirm: Caller['confirm'] = async (change) => {
      const checks = [caller.confirm?.(change), underWay && requireShiftOfRun(change.db, caller, underWay.shift)];
      for (const check of await Promise.allSettled(checks.map((it) => Promise.resolve(it))))
        if (check.status === 'rejected') throw check.reason;
    };
    return this.trail.change({ ...caller, confirm }, async (change) => {
      await begin?.(change);
      const run = await lockOwn(change.db, id, caller);
      if (!run.result) underWay = run;
      const next = await this.nextExchange(change, run, step, replies);
      nameOperators(change, run);
      return next;
    });
  }

  private async interrupt(change: Change, run: RunRecord, code: Interruption): Promise<RunStep> {
    if (run.result) return resultView(run);
    const tx = this.transactionFor(change, run);
    await tx.resume();
    const ended = await this.finisher.finish(tx, resultOf(interruption(code)));
    nameOperators(change, run);
    return ended;
  }

  private async nextExchange(change: Change, run: RunRecord, step: number, posted: RunReply[]): Promise<RunStep> {
    if (run.result) return resultView(run);
    if (step !== run.step && step !== run.step - 1) {
      throw conflict('wrong_step', `The run is at step ${run.step}, so replies to step ${step} cannot be used.`);
    }
    const { keyring } = this.custody;
    const tx = this.transactionFor(change, run);
    const before = run.journal && decryptRun(keyring, run.id, run.journal);
    const journal = before?.journal ?? [];
    let provisioner: Provisioner | undefined;
    let next: { exchange: Exchange } | { result: RunResult };
    try {
      const batch = run.batch === null ? undefined : requireOpenBatch(change.db, run.batch);
      batch?.catch(() => undefined);
      if (!(await tx.resume())) {
        throw failure('run_superseded', `${run.serial} was taken over by another run, or withdrawn, during this one.`);
      }
      await batch;
      const work = await this.scriptOf(change.db, run);
      provisioner = work.provisioner;
      const { link } = provisioner;
      // The station did not get the last answer, and is asking again.
      if (before && step < run.step) {
        // Its commands may carry a key that has been withdrawn since they were made.
        if (run.request.purpose === 'provision') await this.profiles.requireRunnable(change.db, run.request.profile);
        return exchangeView(run, before.waiting, link, this.provisioners.nameOf(provisioner));
      }
      if (before)
        journal.push([exchangeName(before.waiting), readReplies(before.waiting.commands, posted, link.isAck)]);
      next = await play(work.script, journal, provisioner.operations(tx), run);
    } catch (error) {
      return this.finisher.finish(tx, resultOf(provisioner?.failureOf(error) ?? endingProblem(error)));
    }
    if ('result' in next) return this.finisher.finish(tx, next.result);

    run.step++;
    const encrypted = encryptRun(keyring, run.id, { journal, waiting: next.exchange });
    const { serial, admitted, title } = run;
    const position = { serial, admitted, title, step: run.step, progress: run.progress, updatedAt: new Date() };
    change.pipeline(updateRow(change.db, RunRecord, { id: run.id }, { ...position, journal: encrypted }));
    tx.save();
    return exchangeView(run, next.exchange, provisioner.link, this.provisioners.nameOf(provisioner));
  }

  private async scriptOf(db: Reader, { request }: RunRecord) {
    if (request.purpose === 'qualify') {
      const { provisioner, qualification } = this.provisioners.forQualification();
      return { provisioner, script: qualification.script(request) };
    }
    const profile = await this.profiles.load(db, request.profile);
    const provisioner = this.provisioners.get(profile.spec.model);
    return { provisioner, script: provisioner.script(profile) };
  }

  private transactionFor(change: Change, run: RunRecord): RunTransaction {
    change.actor = { ...change.actor, station: run.station };
    return new RunTransaction(change, run, { custody: this.custody, store: this.store, profiles: this.profiles });
  }
}

/** A run's own events name its operators. In a shift, so does every other event of the run, such as a key's. */
function nameOperators({ events }: Change, { operators, shift }: RunRecord): void {
  for (const entry of events) {
    const [, event] = entry;
    if (shift === null && !event.kind.startsWith('run.')) continue;
    entry[1] = { ...event, detail: { ...event.detail, operators, shift: shift ?? undefined } };
  }
}

/** A run's commands go only to the operator and station that opened it. */
async function lockOwn(db: Reader, id: string, { name, station }: Caller): Promise<RunRecord> {
  const run = await findRow(db, RunRecord, { id, operator: name }, 'FOR UPDATE');
  if (!run || (station !== null && station !== run.station)) throw notFound('run', id);
  return run;
}

/** The problem that ends the run. Anything else, such as an outage, rolls the transaction back so that it can be tried again. */
function endingProblem(error: unknown): Problem {
  const problem = asProblem(error);
  if (!problem || problem.status === 400 || problem.status === 503) throw error;
  return problem;
}

function resultOf({ status, code, message }: Problem): RunResult {
  return { outcome: status < 500 ? 'refused' : 'failed', code, message, warnings: [] };
}
