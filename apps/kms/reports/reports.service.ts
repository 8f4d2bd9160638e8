import { createHash, randomUUID } from 'node:crypto';
import { Injectable, type OnModuleInit } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { In as AnyOf, LessThan } from 'typeorm';
import type { Page, Paging, Report, ReportFormat, ReportKind } from '#api';
import type { Change } from '../audit/change.js';
import { system, Trail } from '../audit/trail.js';
import { countDecryptions } from '../audit/usage.js';
import { Custody } from '../custody/custody.js';
import type { ReadRepository } from '../database/access.js';
import { ReportRecord } from '../database/entities/report.entity.js';
import { paginate } from '../database/paging.js';
import type { Actor, Caller } from '../http/caller.js';
import type { In } from '../http/routing.js';
import { JobsService, type JobContext } from '../jobs/jobs.service.js';
import { controlsOn } from '../policy/controls.js';
import { asProblem, conflict, notFound } from '../problem.js';
import type { FontFile } from '../settings/font-files.js';
import { Settings } from '../settings/settings.js';
import { day, fromNow, hour } from '../time.js';
import { onlyAccessible, requireAccess } from './access.js';
import { inChunks, readChunks, removeChunks, storeChunk } from './chunks.js';
import { compose } from './compose.js';
import { accountForCustody, type CustodyAccount } from './custody.js';
import type { ReportDocument } from './document.js';
import { environmentOf, type Room } from './room.js';
import { Snapshot } from './snapshot.js';
import { checkFormat, checkPeriod, findSubject, type About } from './subjects.js';
import { reportView } from './views.js';

interface Order {
  id: string;
  about: About;
  /** Missing from an order that release 0.1.0 made. */
  format?: ReportFormat;
  actor: Actor;
}

type Writer = (document: ReportDocument, fonts: FontFile[]) => AsyncIterable<string | Uint8Array>;

/** Loaded on first use. */
const writers: Record<ReportFormat, (kind: ReportKind) => Promise<Writer>> = {
  pdf: async () => (await import('./formats/pdf-thread.js')).writePdfInThread,
  csv: async (kind) => (await import('./formats/csv.js'))[kind === 'processor-file' ? 'writeFlatCsv' : 'writeCsv'],
  json: async () => (await import('./formats/json.js')).writeJson,
  zpl: async () => (await import('./formats/zpl.js')).writeZpl,
};

const keptDays = 30;

const eventDetail = ({ id, kind, format }: ReportRecord) => ({ report: id, kind, format });

@Injectable()
export class ReportsService implements OnModuleInit {
  private readonly queue: (change: Change, order: Order) => Promise<void>;

  constructor(
    @InjectRepository(ReportRecord) private readonly reports: ReadRepository<ReportRecord>,
    private readonly custody: Custody,
    private readonly trail: Trail,
    private readonly jobs: JobsService,
    private readonly settings: Settings,
  ) {
    this.queue = jobs.define('report.make', (order: Order, context) => this.make(order, context), {
      attempts: 3,
      queue: ({ format }) => (format === 'pdf' ? 'pdfs' : 'bulk'),
    });
  }

  onModuleInit(): void {
    this.jobs.every('reports.expire', hour, () => this.expire());
  }

  request(actor: Caller, { kind, format, subject, ...period }: In<'createReport'>): Promise<ReportRecord> {
    checkFormat(kind, format);
    checkPeriod(kind, period);
    return this.trail.change(actor, async (change) => {
      const { db } = change;
      await requireAccess(db, actor, kind, subject ?? null);
      const about = await findSubject(db, kind, subject);
      const id = randomUUID();
      await db.insert(ReportRecord, { id, kind, format, subject, period, state: 'queued', requestedBy: actor.name });
      const report = await db.findOneByOrFail(ReportRecord, { id });
      await this.queue(change, { id, about, format, actor: { name: actor.name, requestId: actor.requestId } });
      change.record({ kind: 'report.requested', ...about, detail: { ...eventDetail(report), ...period } });
      return report;
    });
  }

  custodyAccount(): Promise<CustodyAccount> {
    return accountForCustody(this.reports.manager, this.custody);
  }

  list(caller: Caller, paging: Paging): Promise<Page<Report>> {
    return paginate(onlyAccessible(this.reports.createQueryBuilder('report'), caller), 'seq', paging, reportView);
  }

  async find(caller: Caller, id: string): Promise<ReportRecord> {
    const report = await this.reports.findOneBy({ id });
    if (!report) throw notFound('report', id);
    await requireAccess(this.reports.manager, caller, report.kind, report.subject);
    return report;
  }

  async open(actor: Actor, report: ReportRecord): Promise<AsyncIterable<Uint8Array>> {
    const { state, error, sha256 } = report;
    if (state === 'failed') throw conflict('report_failed', error ?? 'The report could not be made.');
    if (state !== 'ready') throw conflict('report_not_ready', `The report is ${state}. Wait until it is ready.`);
    await this.trail.record(actor, { kind: 'report.downloaded', detail: { ...eventDetail(report), sha256 } });
    return readChunks(this.reports.manager, report);
  }

  async expire(): Promise<void> {
    await this.trail.change(system, async (change) => {
      const { affected } = await change.db.delete(ReportRecord, { requestedAt: LessThan(fromNow(-keptDays * day)) });
      if (affected) change.record({ kind: 'report.expired', detail: { reports: affected } });
    });
  }

  /** Each run takes the report over from any earlier one, which stops when it next looks. */
  async make({ id, about, actor }: Order, context: JobContext): Promise<void> {
    const db = this.reports.manager;
    const report = await this.trail.change(system, async ({ db: tx }) => {
      const where = { id, state: AnyOf(['queued', 'running']) };
      const found = await tx.findOne(ReportRecord, { where, lock: { mode: 'for_no_key_update' } });
      return found && tx.save(Object.assign(found, { state: 'running', progress: 0, attempt: found.attempt + 1 }));
    });
    if (!report) return;

    const end = (ending: Partial<ReportRecord>, kind: string, detail: object) =>
      this.trail.change(actor, async (change) => {
        const { attempt } = report;
        const { affected } = await change.db.update(ReportRecord, { id, attempt, state: 'running' }, ending);
        if (!affected) return;
        const ready = ending.state === 'ready';
        await removeChunks(change.db, id, ready ? attempt : undefined);
        const outcome = ready ? 'ok' : 'failed';
        change.record({ kind, outcome, ...about, detail: { ...eventDetail(report), ...detail } });
      });
    try {
      if (report.kind === 'decryption-use') await this.trail.change(system, (change) => countDecryptions(change.db));
      const environment = environmentOf(this.custody.status());
      const room: Room = { environment, custody: await this.custodyAccount(), controlsOn: await controlsOn(db) };
      const file = await Snapshot.take(
        db,
        this.custody.keyring.auditPublicKeys,
        (snapshot) => compose(snapshot, report, room),
        (document) => this.write(report, document, context),
      );
      if (!file) return;
      await end({ state: 'ready', progress: 1, bytes: String(file.bytes), sha256: file.sha256 }, 'report.made', file);
    } catch (error) {
      const problem = asProblem(error);
      const permanent = problem !== undefined && problem.status < 500;
      if (permanent || context.lastAttempt) {
        const message = problem?.message ?? "The report could not be made. See the service's log, and ask again.";
        await end({ state: 'failed', error: message }, 'report.failed', { code: problem?.code });
      }
      if (!permanent) throw error;
    }
  }

  /** Gives nothing if another run has taken over. */
  private async write(report: ReportRecord, document: ReportDocument, context: JobContext) {
    const total = document.tables.reduce((sum, { count }) => sum + count, 1 + (document.sheets?.count ?? 0));
    let done = 0;
    // The processor file counts devices, and has a row for each of their keys.
    const progress = () => Math.min(1, done / total);
    async function* counting<Item>(items: AsyncIterable<Item> | Iterable<Item>) {
      for await (const item of items) {
        yield item;
        done++;
      }
    }
    const tables = document.tables.map((table) => ({ ...table, rows: counting(table.rows) }));
    const sheets = document.sheets && { ...document.sheets, items: counting(document.sheets.items) };
    const write = await writers[report.format](report.kind);

    const hash = createHash('sha256');
    let bytes = 0;
    let position = 0;
    for await (const chunk of inChunks(write({ ...document, tables, sheets }, this.settings.reportFonts))) {
      const stored = await this.trail.change(system, ({ db }) => storeChunk(db, report, position++, chunk, progress()));
      if (!stored) return undefined;
      await context.progress(progress());
      hash.update(chunk);
      bytes += chunk.length;
    }
    return { bytes, sha256: hash.digest('hex').toUpperCase() };
  }
}
