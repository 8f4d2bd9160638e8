import { In } from 'typeorm';
import type { Batch, BatchLine } from '#api';
import type { Reader } from '../database/access.js';
import { ApprovalRecord } from '../database/entities/approval.entity.js';
import { BatchLineRecord } from '../database/entities/batch-line.entity.js';
import { BatchRecord } from '../database/entities/batch.entity.js';
import { WhereaboutsRecord } from '../database/entities/whereabouts.entity.js';
import { iso } from '../time.js';
import { countUnaccounted, missingStates, totalsOf } from './lines.js';

export async function batchView(db: Reader, record: BatchRecord): Promise<Batch> {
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
    scan: record.scan,
    totals: await totalsOf(db, record),
    unaccounted: state === 'closed' ? await countUnaccounted(db, record) : 0,
    warnings: await warningsOf(db, record),
    createdAt: record.createdAt.toISOString(),
    closedAt: iso(record.closedAt),
  };
}

/** They are kept in the request for approval, whose digest covers them. */
async function warningsOf(db: Reader, { state, approval }: BatchRecord): Promise<string[]> {
  const request = state === 'pending' && approval ? await db.findOneBy(ApprovalRecord, { id: approval }) : null;
  return (request?.content as { warnings?: string[] } | undefined)?.warnings ?? [];
}

export async function lineViews(
  db: Reader,
  batch: BatchRecord,
  lines: BatchLineRecord[],
  unfinished: string[],
): Promise<BatchLine[]> {
  const whereabouts = await db.findBy(WhereaboutsRecord, { serial: In(lines.map(({ serial }) => serial)) });
  const steps = new Map(whereabouts.map(({ serial, step }) => [serial, step]));
  return lines.map(({ serial, row, state, code, values, triedAt, answer, answerNote }) => ({
    serial,
    row,
    state: state === 'never-seen' && unfinished.includes(serial) ? 'unfinished' : state,
    code,
    values,
    triedAt: iso(triedAt),
    answer: batch.state === 'closed' && missingStates.includes(state) ? (answer ?? 'unaccounted') : null,
    answerNote,
    step: steps.get(serial) ?? null,
  }));
}
