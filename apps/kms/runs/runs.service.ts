import { deserialize, serialize } from 'node:v8';
import { Injectable, type OnModuleInit } from '@nestjs/common';
import { IsNull, LessThan } from 'typeorm';
import type { RunReply, RunResult, RunStep } from '#api';
import { ProtocolError } from '#protocol';
import type { Change } from '../audit/change.js';
import { system, Trail } from '../audit/trail.js';
import { requireOpenBatch } from '../batches/lines.js';
import { Custody } from '../custody/custody.js';
import { KeyStore } from '../custody/key-store.js';
import { ReaderKeys } from '../custody/reader-keys.js';
import type { Reader } from '../database/access.js';
import { Database } from '../database/database.js';
import { RunRecord } from '../database/entities/run.entity.js';
import { findRow, insertIfAbsent, updateRow } from '../database/rows.js';
import type { Caller } from '../http/caller.js';
import { JobsService } from '../jobs/jobs.service.js';
import { asProblem, conflict, notFound, type Problem } from '../problem.js';
import { ProfilesService } from '../profiles/profiles.service.js';
import { fromNow, minute } from '../time.js';
import { Endings } from './endings.js';
import { exchangeName, play, type Journal } from './journal.js';
import { Desk } from './ledger/desk.js';
import { ledgerAt } from './ledger/ledger.js';
import { provision } from './provision.js';
import { qualify } from './qualify.js';
import { failure, type Exchange, type Script } from './script.js';
import { interruption, readReplies, stepView, type interruptions } from './wire.js';

export type Opening = Pick<RunRecord, 'id' | 'port' | 'station' | 'batch' | 'request'>;

/** A run's sealed state: the answers so far, and the commands that the station has now. */
interface Progress {
  journal: Journal;
  waiting: Exchange;
}

const abandonedAfter = 10 * minute;

/** Drives runs. Each step is one transaction, which commits before its commands leave, and any replica can take it. */
@Injectable()
export class RunsService implements OnModuleInit {
  constructor(
    private readonly database: Database,
    private readonly custody: Custody,
    private readonly store: KeyStore,
    private readonly readerKeys: ReaderKeys,
    private readonly profiles: ProfilesService,
    private readonly endings: Endings,
    private readonly trail: Trail,
    private readonly jobs: JobsService,
  ) {}

  onModuleInit(): void {
    this.jobs.every('runs.expire', minute, () => this.expire(fromNow(-abandonedAfter)));
  }

  open(caller: Caller, opening: Opening): Promise<RunStep> {
    return this.trail.change(caller, async (change) => {
      const start = { operator: caller.name, admitted: false, step: 0, title: '', progress: 0, updatedAt: new Date() };
      change.pipeline(insertIfAbsent(change.db, RunRecord, { ...opening, ...start }));
      return this.step(change, await lockOwn(change.db, opening.id, caller), 0, []);
    });
  }

  advance(caller: Caller, id: string, step: number, replies: RunReply[]): Promise<RunStep> {
    return this.trail.change(caller, async (change) => {
      return this.step(change, await lockOwn(change.db, id, caller), step, replies);
    });
  }

  abort(caller: Caller, id: string, code: keyof typeof interruptions): Promise<RunStep> {
    return this.trail.change(caller, async (change) => {
      return this.interrupt(change, await lockOwn(change.db, id, caller), code);
    });
  }

  /** Ends runs that have not moved since this moment. */
  async expire(since: Date): Promise<void> {
    const stale = { result: IsNull(), updatedAt: LessThan(since) };
    for (const { id } of await this.database.db.find(RunRecord, { where: stale, select: { id: true } })) {
      await this.trail.change(system, async (change) => {
        const run = await change.db.findOne(RunRecord, {
          where: { id, ...stale },
          lock: { mode: 'pessimistic_write' },
        });
        if (run) await this.interrupt(change, run, 'run_abandoned');
      });
    }
  }

  private async interrupt(change: Change, run: RunRecord, code: keyof typeof interruptions): Promise<RunStep> {
    if (run.result) return stepView(run);
    const desk = this.deskFor(change, run);
    await desk.resume();
    return this.endings.end(desk, resultOf(interruption(code)));
  }

  private async step(change: Change, run: RunRecord, step: number, posted: RunReply[]): Promise<RunStep> {
    if (run.result) return stepView(run);
    if (step !== run.step && step !== run.step - 1) {
      throw conflict('wrong_step', `The run is at step ${run.step}, so replies to step ${step} cannot be used.`);
    }
    const { keyring } = this.custody;
    const desk = this.deskFor(change, run);
    const before = run.journal && (deserialize(keyring.decrypt(`run ${run.id}`, run.journal)) as Progress);
    const journal = before?.journal ?? [];
    let next: { exchange: Exchange } | { result: RunResult };
    try {
      const batch = run.batch === null ? undefined : requireOpenBatch(change.db, run.batch);
      batch?.catch(() => undefined);
      if (!(await desk.resume())) {
        throw failure('run_superseded', `${run.serial} was taken over by another run, or withdrawn, during this one.`);
      }
      await batch;
      // The station did not get the last answer, and is asking again.
      if (before && step < run.step) {
        // Its commands may carry a key that has been withdrawn since they were made.
        if (run.request.purpose === 'provision') await this.profiles.requireRunnable(change.db, run.request.profile);
        return stepView(run, before.waiting);
      }
      if (before) journal.push([exchangeName(before.waiting), readReplies(before.waiting.commands, posted)]);
      next = await play(await this.scriptOf(change.db, run), journal, ledgerAt(desk), run);
    } catch (error) {
      next = { result: resultOf(endingProblem(error)) };
    }
    if ('result' in next) return this.endings.end(desk, next.result);

    run.step++;
    const progress: Progress = { journal, waiting: next.exchange };
    const sealed = keyring.encrypt(`run ${run.id}`, serialize(progress));
    const { serial, admitted, title } = run;
    const position = { serial, admitted, title, step: run.step, progress: run.progress, updatedAt: new Date() };
    change.pipeline(updateRow(change.db, RunRecord, { id: run.id }, { ...position, journal: sealed }));
    desk.save();
    return stepView(run, next.exchange);
  }

  private async scriptOf(db: Reader, { request }: RunRecord): Promise<Script<RunResult>> {
    return request.purpose === 'qualify'
      ? qualify(request)
      : provision(await this.profiles.target(db, request.profile));
  }

  private deskFor(change: Change, run: RunRecord): Desk {
    change.actor = { ...change.actor, station: run.station };
    return new Desk(change, run, { custody: this.custody, store: this.store, readerKeys: this.readerKeys });
  }
}

/** A run's commands go only to the operator and station that opened it. */
async function lockOwn(db: Reader, id: string, { name, station }: Caller): Promise<RunRecord> {
  const run = await findRow(db, RunRecord, { id, operator: name }, 'FOR UPDATE');
  if (!run || (station !== null && station !== run.station)) throw notFound('run', id);
  return run;
}

/** The problem that ends the run. Anything else, such as an outage, undoes the step so that it can be tried again. */
function endingProblem(error: unknown): Problem {
  if (error instanceof ProtocolError) {
    return failure(error.code === 'refused' ? 'command_refused' : 'reader_garbled', `${error.message} Run it again.`);
  }
  const problem = asProblem(error);
  if (!problem || problem.status === 400 || problem.status === 503) throw error;
  return problem;
}

function resultOf({ status, code, message }: Problem): RunResult {
  return { outcome: status < 500 ? 'refused' : 'failed', code, message, warnings: [] };
}
