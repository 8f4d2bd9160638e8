import type { Batch, BatchLine } from '#api';
import type { Reader } from '../database/access.js';
import { ApprovalRecord } from '../database/entities/approval.entity.js';
import { BatchLineRecord } from '../database/entities/batch-line.entity.js';
import { BatchRecord } from '../database/entities/batch.entity.js';
import { iso } from '../time.js';
import { totalsOf } from './lines.js';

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
    totals: await totalsOf(db, record),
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

export function lineView(
  { serial, row, state, code, values, triedAt }: BatchLineRecord,
  unfinished: string[],
): BatchLine {
  const begun = state === 'never-seen' && unfinished.includes(serial);
  return { serial, row, state: begun ? 'unfinished' : state, code, values, triedAt: iso(triedAt) };
}
