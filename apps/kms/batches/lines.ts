import { IsNull, Not } from 'typeorm';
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

/** A reader is missing from a batch that listed it and did not provision it. */
export const missingStates = ['never-seen', 'failed'];

/** For a batch that is closed, or is being closed. */
export async function countUnaccounted(db: Reader, { name, listed, provisioned }: BatchRecord): Promise<number> {
  if (listed === provisioned) return 0;
  return listed - provisioned - (await db.countBy(BatchLineRecord, { batch: name, answer: Not(IsNull()) }));
}

/**
 * Records a run's end against a locked batch. With `unchanged`, the run changed nothing, so a provisioned line stays
 * provisioned: a refused duplicate or an interrupted check does not show a fault in the reader.
 */
export async function recordLine(...attempt: Parameters<typeof startWrites>): Promise<void> {
  await Promise.all(await startWrites(...attempt));
}

/** As `recordLine`, and reads the batch's new totals in the same trip to the database. */
export async function recordLineAndCount(...attempt: Parameters<typeof startWrites>): Promise<BatchTotals> {
  const [db, batch] = attempt;
  const writes = await startWrites(...attempt);
  const [totals] = await Promise.all([totalsOf(db, batch), ...writes]);
  return totals;
}

async function startWrites(
  db: Transaction,
  batch: BatchRecord,
  serial: string,
  code: string,
  unchanged: boolean,
): Promise<Promise<unknown>[]> {
  if (batch.state !== 'open') return [];
  const id = { batch: batch.name, serial };
  const before = (await findRow(db, BatchLineRecord, id))?.state;
  if (before === 'provisioned' && code !== 'ok' && unchanged) return [];

  const listed = before !== undefined && before !== 'unlisted';
  const state = listed ? (code === 'ok' ? 'provisioned' : 'failed') : 'unlisted';
  const tried = { state, code, triedAt: new Date() } as const;
  if (before !== undefined && before !== 'never-seen') batch[before]--;
  batch[state]++;
  const { provisioned, failed, unlisted } = batch;
  return [
    before ? updateRow(db, BatchLineRecord, id, tried) : insertRow(db, BatchLineRecord, { ...id, ...tried }),
    updateRow(db, BatchRecord, { name: batch.name }, { provisioned, failed, unlisted }),
  ];
}
