import type { BatchTotals } from '#api';
import type { Reader, Transaction } from '../database/access.js';
import { BatchLineRecord } from '../database/entities/batch-line.entity.js';
import { BatchRecord } from '../database/entities/batch.entity.js';
import { findRow, insertRow, updateRow } from '../database/rows.js';
import { preparedRead } from '../database/statements.js';
import { conflict, notFound } from '../problem.js';

export async function findBatch(db: Reader, name: string): Promise<BatchRecord> {
  const batch = await findRow(db, BatchRecord, { name });
  if (!batch) throw notFound('batch', name);
  return batch;
}

export async function lockBatch(db: Reader, name: string): Promise<BatchRecord> {
  const batch = await findRow(db, BatchRecord, { name }, 'FOR UPDATE');
  if (!batch) throw notFound('batch', name);
  return batch;
}

export async function requireOpenBatch(db: Reader, name: string): Promise<BatchRecord> {
  const batch = await findBatch(db, name);
  if (batch.state === 'open') return batch;
  if (batch.state === 'closed') throw conflict('batch_closed', `The batch ${name} is closed. Create another.`);
  throw conflict(
    'batch_not_approved',
    `The batch ${name} is ${batch.state}, not approved. See \`keyroom batch approve\`.`,
  );
}

/**
 * The serials of the open batch $1 whose first run has not ended. A line is written only when a run ends, so that runs
 * do not queue for their batch's lock; until then it is `unfinished`, whatever its row says.
 */
export const unfinishedSerials = `
  SELECT DISTINCT r.serial COLLATE "C" AS serial FROM runs r JOIN batches b ON b.name = r.batch
  WHERE r.batch = $1 AND r.result IS NULL AND b.state = 'open'
    AND (SELECT state FROM batch_lines WHERE batch = r.batch AND serial = r.serial COLLATE "C") = 'never-seen'`;

export async function unfinishedIn(db: Reader, { name, state }: BatchRecord): Promise<string[]> {
  if (state !== 'open') return [];
  return (await preparedRead<{ serial: string }>(db, 'unfinished', unfinishedSerials, [name])).map(
    ({ serial }) => serial,
  );
}

export async function totalsOf(db: Reader, batch: BatchRecord): Promise<BatchTotals> {
  const { listed, provisioned, failed, unlisted } = batch;
  const { length: unfinished } = await unfinishedIn(db, batch);
  return { listed, provisioned, failed, unfinished, neverSeen: listed - provisioned - failed - unfinished, unlisted };
}

/**
 * Notes a run's end against a locked batch. With `kept`, the run changed nothing, so a line that was provisioned stays
 * so: a twin that is turned away, or a check that is cut short, says nothing against the reader.
 */
export async function recordAttempt(
  db: Transaction,
  batch: BatchRecord,
  serial: string,
  code: string,
  kept: boolean,
): Promise<BatchTotals> {
  if (batch.state !== 'open') return totalsOf(db, batch);
  const id = { batch: batch.name, serial };
  const before = (await findRow(db, BatchLineRecord, id))?.state;
  if (before === 'provisioned' && code !== 'ok' && kept) return totalsOf(db, batch);

  const listed = before !== undefined && before !== 'unlisted';
  const state = listed ? (code === 'ok' ? 'provisioned' : 'failed') : 'unlisted';
  const tried = { state, code, triedAt: new Date() } as const;
  if (before !== undefined && before !== 'never-seen') batch[before]--;
  batch[state]++;
  const { provisioned, failed, unlisted } = batch;
  const [, , totals] = await Promise.all([
    before ? updateRow(db, BatchLineRecord, id, tried) : insertRow(db, BatchLineRecord, { ...id, ...tried }),
    updateRow(db, BatchRecord, { name: batch.name }, { provisioned, failed, unlisted }),
    totalsOf(db, batch),
  ]);
  return totals;
}
