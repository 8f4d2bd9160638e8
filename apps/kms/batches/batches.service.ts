import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { In as AnyOf, IsNull, Not } from 'typeorm';
import type { BatchLine } from '#api';
import { Trail } from '../audit/trail.js';
import type { ReadRepository } from '../database/access.js';
import { BatchLineRecord } from '../database/entities/batch-line.entity.js';
import { BatchRecord } from '../database/entities/batch.entity.js';
import { DeviceRecord } from '../database/entities/device.entity.js';
import { RunRecord } from '../database/entities/run.entity.js';
import { paginate } from '../database/paging.js';
import { saveRow } from '../database/rows.js';
import { inSnapshot } from '../database/select.js';
import type { Actor, Caller } from '../http/caller.js';
import type { In, Out } from '../http/routing.js';
import { conflict } from '../problem.js';
import { gone } from '../shipping/steps.js';
import { WebhooksService } from '../webhooks/webhooks.service.js';
import { BatchOpeningService } from './batch-opening.service.js';
import { countUnaccounted, findBatch, lockBatch, missingStates, recordLine, totalsOf, unfinishedIn } from './lines.js';
import { listOf } from './list.js';
import { readManifestAside } from '../manifest-reading.js';
import { MissingReaders } from './missing-readers.js';
import { batchView, lineViews } from './views.js';

function linesIn(state: BatchLine['state'] | undefined, unfinished: string[]) {
  if (state === 'unfinished') return { state: 'never-seen', serial: AnyOf(unfinished) };
  if (state === 'never-seen') return { state, serial: Not(AnyOf(unfinished)) };
  return state && { state };
}

/** A reader that is on record as gone gets that as its answer when its batch is closed. */
const needsAnswer = `NOT EXISTS (SELECT FROM whereabouts w WHERE w.serial = line.serial AND w.step IN (:...gone))`;

@Injectable()
export class BatchesService {
  constructor(
    @InjectRepository(BatchRecord) private readonly batches: ReadRepository<BatchRecord>,
    private readonly opening: BatchOpeningService,
    private readonly missing: MissingReaders,
    private readonly webhooks: WebhooksService,
    private readonly trail: Trail,
  ) {}

  async list(paging: In<'listBatches'>): Out<'listBatches'> {
    const db = this.batches.manager;
    const page = await paginate(this.batches.createQueryBuilder('batch'), 'seq', paging, (record) => record);
    return { ...page, items: await Promise.all(page.items.map((record) => batchView(db, record))) };
  }

  get({ name }: In<'getBatch'>): Out<'getBatch'> {
    // One snapshot, or a run that ends between two reads would be counted as never seen.
    return inSnapshot(this.batches.manager, async (db) => batchView(db, await findBatch(db, name)));
  }

  async lines({ name, state, missing, ...paging }: In<'listBatchLines'>): Out<'listBatchLines'> {
    const db = this.batches.manager;
    const batch = await findBatch(db, name);
    const unfinished = await unfinishedIn(db, batch);
    const query = db.createQueryBuilder(BatchLineRecord, 'line').where({ batch: name, ...linesIn(state, unfinished) });
    if (missing) query.andWhere({ state: AnyOf(missingStates) });
    if (missing === 'unanswered')
      query.andWhere(batch.state === 'closed' ? { answer: IsNull() } : needsAnswer, { gone });
    const page = await paginate(query, 'serial', paging, (line) => line);
    return { ...page, items: await lineViews(db, batch, page.items, unfinished) };
  }

  async exportList({ name }: In<'exportBatchList'>) {
    const db = this.batches.manager;
    await findBatch(db, name);
    return listOf(db, name);
  }

  async preview({ file }: In<'previewManifest'>): Out<'previewManifest'> {
    const { count, columns, rows, warnings } = await readManifestAside(file, 20);
    return { count, columns, rows: rows.slice(0, 20), warnings };
  }

  async create(actor: Actor, input: In<'createBatch'>): Out<'createBatch'> {
    await this.opening.create(actor, input);
    return this.get(input);
  }

  async close(caller: Caller, { name, answers = [] }: In<'closeBatch'>): Out<'closeBatch'> {
    const { closed, warnings } = await this.trail.change(
      caller,
      async (change) => {
        const { db } = change;
        const batch = await lockBatch(db, name);
        if (batch.state !== 'open') {
          const advice = batch.state === 'pending' ? ` To withdraw it: keyroom approval reject ${batch.approval}` : '';
          throw conflict('batch_not_open', `The batch ${name} is ${batch.state}, not open.${advice}`);
        }
        // A reader that is in mid-run has been seen, and its run can no longer finish.
        for (const { id, serial } of await db.findBy(RunRecord, { batch: name, result: IsNull() })) {
          if (serial === null) continue;
          const changed = await db.existsBy(DeviceRecord, { serial, run: id, complete: false });
          await recordLine(db, batch, serial, 'batch_closed', !changed);
        }
        const warnings = await this.missing.account(change, caller, batch, answers);
        const detail = { ...(await totalsOf(db, batch)), unaccounted: await countUnaccounted(db, batch) };
        await saveRow(db, batch, { state: 'closed', closedAt: new Date() });
        const { merchant } = batch;
        await this.webhooks.announce(change, { kind: 'batch.closed', batch: name, merchant, detail });
        return { closed: await lockBatch(db, name), warnings };
      },
      { alone: true },
    );
    return { ...(await batchView(this.batches.manager, closed)), warnings };
  }

  account(caller: Caller, { name, answers }: In<'accountForReaders'>): Out<'accountForReaders'> {
    return this.trail.change(
      caller,
      async (change) => {
        const batch = await lockBatch(change.db, name);
        if (batch.state !== 'closed') {
          throw conflict(
            'batch_not_closed',
            `The batch ${name} is ${batch.state}. Give the answers when you close it.`,
          );
        }
        const warnings = await this.missing.account(change, caller, batch, answers);
        const view = await batchView(change.db, batch);
        const detail = { unaccounted: view.unaccounted };
        change.record({ kind: 'batch.answered', batch: name, merchant: batch.merchant, detail });
        return { ...view, warnings };
      },
      { alone: true },
    );
  }
}
