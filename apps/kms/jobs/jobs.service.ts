import { Injectable, type BeforeApplicationShutdown } from '@nestjs/common';
import {
  createPostgresBackend,
  DelayedError,
  Queue,
  runMigrations,
  UnrecoverableError,
  Worker,
  type Job,
} from 'bullmq';
import type pg from 'pg';
import { Custody } from '../custody/custody.js';
import type { Transaction } from '../database/access.js';
import { Database } from '../database/database.js';
import { longWorkAtOnce } from '../database/long-work.js';
import { Log } from '../log.js';
import { Settings } from '../settings/settings.js';
import { day, hour, second } from '../time.js';

export interface JobContext {
  /** The same on every attempt. */
  id: string;
  lastAttempt: boolean;
  progress(fraction: number): Promise<void>;
}

/** The part of a `Change` that queueing a job needs. */
interface QueueingChange {
  db: Transaction;
  onCommit: (() => void | Promise<void>)[];
}

/**
 * Slow kinds of job have queues of their own, so that they hold up no other kind. `work` is for jobs that take moments,
 * and `bulk` for those that read or write many rows.
 */
const queueNames = ['work', 'webhooks', 'bulk', 'pdfs'] as const;
type QueueName = (typeof queueNames)[number];

interface JobKind<Data = never> {
  queue: QueueName | ((data: Data) => QueueName);
  attempts: number;
  run(data: Data, context: JobContext): Promise<void>;
}

interface Running {
  pool: pg.Pool;
  queues: Record<QueueName, Queue>;
  workers: Worker[];
}

const schema = 'bullmq';
/** Each worker keeps one connection to listen on, and all share the rest. */
const connections = queueNames.length + 4;
const kept = { completed: hour, failed: 30 * day };
const removeWhenFinished = { removeOnComplete: true, removeOnFail: true };
/** A job whose worker has died goes to another within about 15 seconds; BullMQ's defaults take a minute or more. */
const takeover = { lockDuration: 10 * second, stalledInterval: 2 * second, maxStalledCount: 10 };

/**
 * Background work on BullMQ. A job is first a row of the outbox, written with the change that calls for it, and a
 * worker then moves it to its queue: so none is lost if the service dies after the commit. A job may run twice.
 */
@Injectable()
export class JobsService implements BeforeApplicationShutdown {
  private readonly kinds = new Map<string, JobKind>();
  private readonly schedules = new Map<string, number>();
  private running: Running | undefined;
  private relaying: Promise<void> | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly database: Database,
    private readonly custody: Custody,
    private readonly log: Log,
    private readonly settings: Settings,
  ) {}

  /** Declares a kind of job, and returns the way to queue one as part of a change. */
  define<Data extends object>(
    name: string,
    run: (data: Data, context: JobContext) => Promise<void>,
    { queue = 'work', attempts = 5 }: Partial<Omit<JobKind<Data>, 'run'>> = {},
  ): (change: QueueingChange, data: Data) => Promise<void> {
    this.kinds.set(name, { queue, attempts, run });
    return async (change, data) => {
      await change.db.query('INSERT INTO outbox (job, data) VALUES ($1, $2)', [name, data]);
      change.onCommit.push(() => this.relaySoon());
    };
  }

  /** Declares a job that one of the replicas runs at this interval. */
  every(name: string, milliseconds: number, run: () => Promise<void>): void {
    this.define(name, run, { attempts: 1 });
    this.schedules.set(name, milliseconds);
  }

  async start(): Promise<void> {
    const pool = this.database.openPool(schema, connections);
    const options = { connection: pool };
    const report = (error: unknown) => this.running && !this.database.down && this.log.fault(error, 'job queue');
    const open = (name: QueueName) => [name, new Queue(name, options, createPostgresBackend).on('error', report)];
    let queues: Running['queues'];
    try {
      await this.database.exclusively(async () => {
        const client = await pool.connect();
        await runMigrations(client, schema).finally(() => client.release());
      });
      queues = Object.fromEntries(queueNames.map(open)) as Running['queues'];
      for (const queue of Object.values(queues)) await queue.waitUntilReady();
      for (const [name, every] of this.schedules) {
        await queues.work.upsertJobScheduler(name, { every }, { name, opts: removeWhenFinished });
      }
    } catch (error) {
      await pool.end();
      throw error;
    }
    const long = longWorkAtOnce(this.settings);
    const concurrency = { work: 2, webhooks: 8, bulk: long, pdfs: long };
    const workers = queueNames.map((name) => {
      const terms = { ...options, ...takeover, concurrency: concurrency[name] };
      const worker = new Worker(name, (job: Job) => this.run(job), terms, createPostgresBackend);
      return worker.on('error', report) as unknown as Worker;
    });
    this.running = { pool, queues, workers };
    // A worker that has not yet reached the database would never try again.
    await Promise.all(workers.map((worker) => worker.waitUntilReady()));
    this.timer = setInterval(() => this.relaySoon(), second);
    this.relaySoon();
  }

  /** BullMQ removes old jobs only when a new one ends in the same state, so an idle queue would keep them for ever. */
  async removeFinished(): Promise<void> {
    for (const queue of Object.values(this.running?.queues ?? {})) {
      for (const state of ['completed', 'failed'] as const) await queue.clean(kept[state], 0, state);
    }
  }

  /** Running jobs are finished while the database is still open. If it is down they cannot be, and will run again. */
  async beforeApplicationShutdown(): Promise<void> {
    const { running } = this;
    this.running = undefined;
    clearInterval(this.timer);
    if (!running) return;
    const close = async () => {
      await this.relaying;
      await Promise.allSettled(running.workers.map((worker) => worker.close(this.database.down)));
      await Promise.allSettled(Object.values(running.queues).map((queue) => queue.close()));
      await running.pool.end();
    };
    let poll: NodeJS.Timeout | undefined;
    const outage = new Promise((resolve) => (poll = setInterval(() => this.database.down && resolve(true), second)));
    await Promise.race([close(), outage]).finally(() => clearInterval(poll));
  }

  private async run(job: Job): Promise<void> {
    const kind = this.kinds.get(job.name);
    if (!kind) throw new UnrecoverableError(`No job is named ${job.name}.`);
    if (this.custody.sealed) {
      // Jobs sign events and decrypt secrets, so they wait. A scheduled job runs once for all the runs that it missed.
      if (job.repeatJobKey) {
        await this.running?.queues.work.add(job.name, {}, { jobId: `missed-${job.name}`, ...removeWhenFinished });
        return;
      }
      await job.moveToDelayed(Date.now() + 2 * second, job.token);
      throw new DelayedError();
    }
    try {
      await kind.run(job.data as never, {
        id: job.id ?? job.name,
        lastAttempt: job.attemptsMade + 1 >= kind.attempts,
        progress: (fraction) => job.updateProgress(fraction),
      });
    } catch (error) {
      this.log.fault(error, 'job failed', { job: job.name, id: job.id, attempt: job.attemptsMade + 1 });
      throw error;
    }
  }

  private relaySoon(): void {
    this.relaying ??= this.relay()
      .catch((error: unknown) => void (this.database.down || this.log.fault(error, 'outbox')))
      .finally(() => (this.relaying = undefined));
  }

  /** The row's ID is the job's, so a row that is relayed twice makes one job. */
  private async relay(): Promise<void> {
    const { db } = this.database;
    while (this.running) {
      const { queues } = this.running;
      const rows = await db.query<{ id: string; job: string; data: object }[]>(
        'SELECT id, job, data FROM outbox ORDER BY created_at LIMIT 200',
      );
      if (rows.length === 0) return;
      for (const { id, job, data } of rows) {
        const { queue, attempts } = this.kinds.get(job) ?? { queue: 'work', attempts: 1 };
        await queues[typeof queue === 'function' ? queue(data as never) : queue].add(job, data, {
          jobId: id,
          attempts,
          backoff: { type: 'exponential', delay: second },
          removeOnComplete: { age: kept.completed / second },
          removeOnFail: { age: kept.failed / second },
        });
      }
      await db.query('DELETE FROM outbox WHERE id = ANY($1)', [rows.map(({ id }) => id)]);
    }
  }
}
