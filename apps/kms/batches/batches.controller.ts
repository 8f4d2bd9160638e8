import { Controller } from '@nestjs/common';
import { In as AnyOf, Not } from 'typeorm';
import type { Batch, BatchLine } from '#api';
import { readManifest } from '#intake';
import type { Reader } from '../database/access.js';
import { Database } from '../database/database.js';
import { BatchLineRecord } from '../database/entities/batch-line.entity.js';
import { BatchRecord } from '../database/entities/batch.entity.js';
import { paginate } from '../database/paging.js';
import type { Caller } from '../http/caller.js';
import { download, Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { iso } from '../time.js';
import { BatchesService } from './batches.service.js';
import { findBatch, totalsOf, unfinishedIn } from './lines.js';
import { listOf } from './list.js';

async function batchView(db: Reader, record: BatchRecord): Promise<Batch> {
  const { name, state, reason, merchant, columns, approval, createdBy, approvedBy } = record;
  return {
    name,
    state,
    reason,
    merchant,
    columns,
    approval,
    createdBy,
    approvedBy,
    profile: { name: record.profileName, version: record.profileVersion },
    totals: await totalsOf(db, record),
    createdAt: record.createdAt.toISOString(),
    closedAt: iso(record.closedAt),
  };
}

function lineView({ serial, row, state, code, values, triedAt }: BatchLineRecord, unfinished: string[]): BatchLine {
  const begun = state === 'never-seen' && unfinished.includes(serial);
  return { serial, row, state: begun ? 'unfinished' : state, code, values, triedAt: iso(triedAt) };
}

function linesIn(state: BatchLine['state'] | undefined, unfinished: string[]) {
  if (state === 'unfinished') return { state: 'never-seen', serial: AnyOf(unfinished) };
  if (state === 'never-seen') return { state, serial: Not(AnyOf(unfinished)) };
  return state && { state };
}

@Controller()
export class BatchesController {
  constructor(
    private readonly database: Database,
    private readonly batches: BatchesService,
  ) {}

  @Handles('listBatches')
  async list(@Input() paging: In<'listBatches'>): Out<'listBatches'> {
    const { db } = this.database;
    const page = await paginate(db.createQueryBuilder(BatchRecord, 'batch'), 'seq', paging, (record) => record);
    return { ...page, items: await Promise.all(page.items.map((record) => batchView(db, record))) };
  }

  @Handles('getBatch')
  get(@Input() { name }: In<'getBatch'>): Out<'getBatch'> {
    // One snapshot, or a run that ends between two reads would be counted as never seen.
    return this.database.db.transaction('REPEATABLE READ', async (db) => batchView(db, await findBatch(db, name)));
  }

  @Handles('listBatchLines')
  async lines(@Input() { name, state, ...paging }: In<'listBatchLines'>): Out<'listBatchLines'> {
    const { db } = this.database;
    const unfinished = await unfinishedIn(db, await findBatch(db, name));
    const query = db.createQueryBuilder(BatchLineRecord, 'line').where({ batch: name, ...linesIn(state, unfinished) });
    return paginate(query, 'serial', paging, (line) => lineView(line, unfinished));
  }

  @Handles('exportBatchList')
  async exportList(@Input() { name }: In<'exportBatchList'>) {
    const { db } = this.database;
    await findBatch(db, name);
    return download(listOf(db, name), 'application/x-ndjson', `${name}.jsonl`);
  }

  @Handles('previewManifest')
  async preview(@Input() { file }: In<'previewManifest'>): Out<'previewManifest'> {
    const { columns, rows } = await readManifest(file);
    return { count: rows.length, columns, rows: rows.slice(0, 20) };
  }

  @Handles('createBatch')
  async create(@Input() input: In<'createBatch'>, @Who() caller: Caller): Out<'createBatch'> {
    await this.batches.create(caller, input);
    return this.get(input);
  }

  @Handles('closeBatch')
  async close(@Input() { name }: In<'closeBatch'>, @Who() caller: Caller): Out<'closeBatch'> {
    return batchView(this.database.db, await this.batches.close(caller, name));
  }
}
