import { missingAnswerTitles, type BatchLine, type MissingAnswer } from '#api';
import { countUnaccounted, findBatch, missingStates, unfinishedSerials } from '../../batches/lines.js';
import type { BatchRecord } from '../../database/entities/batch.entity.js';
import { appendix, column, counted, fact, people, stacked, type Content, type Table } from '../document.js';
import type { Snapshot } from '../snapshot.js';
import { eventsTable, howToCheck } from './events.js';
import { deviceEvents, operatorsOf } from './operators.js';

type Totals = Record<BatchLine['state'], number>;

const outcome = `CASE WHEN l.serial IN (${unfinishedSerials}) THEN 'unfinished' ELSE l.state END`;

/** The initial keys that this batch's runs sent to a line's device, or proved in it, whatever has replaced them since. */
const keysOfLine = `
  SELECT array_agg(upper(encode(i.initial_ksn, 'hex')) ORDER BY i.slot, i.id) AS ksns,
         array_agg(i.kcv ORDER BY i.slot, i.id) AS kcvs,
         array_agg(k.name ORDER BY i.slot, i.id) AS bdks,
         array_agg(k.kcv ORDER BY i.slot, i.id) AS bdk_kcvs
  FROM injections i JOIN keys k ON k.name = i.key
  WHERE i.device = l.serial AND i.state <> 'void' AND (i.key, i.kcv) IN (
    SELECT key, members ->> 'initialKeyKcv' FROM ${deviceEvents('l.serial', ['device.key-issued', 'device.key-proven'])} e
    WHERE e.batch = $1)`;

const operatorsOfLine = `
  SELECT DISTINCT unnest(${operatorsOf('e')})
  FROM ${deviceEvents('l.serial', ['run.started', 'run.finished', 'run.failed', 'run.refused'])} e
  WHERE e.batch = $1 ORDER BY 1`;

export async function batchReconciliation(snapshot: Snapshot, name: string): Promise<Content> {
  const batch = await findBatch(snapshot.db, name);
  const totals: Totals = { provisioned: 0, failed: 0, unfinished: 0, 'never-seen': 0, unlisted: 0 };
  const states = await snapshot.db.query<{ state: keyof Totals; count: number }[]>(
    `SELECT ${outcome} AS state, count(*)::integer FROM batch_lines l WHERE batch = $1 GROUP BY 1`,
    [name],
  );
  for (const { state, count } of states) totals[state] = count;
  const unaccounted = batch.state === 'closed' ? await countUnaccounted(snapshot.db, batch) : null;

  const lines = (which: string) =>
    snapshot.rows(
      `SELECT l.serial, l.row, ${outcome} AS outcome, nullif(l.code, 'ok') AS code, l.tried_at AS "triedAt",
              d.state AS "deviceState", coalesce(ksns, '{}') AS "initialKsns", coalesce(kcvs, '{}') AS "initialKeyKcvs",
              coalesce(bdks, '{}') AS bdks, coalesce(bdk_kcvs, '{}') AS "bdkKcvs",
              CASE WHEN ${outcome} = 'never-seen' THEN '{}' ELSE ARRAY(${operatorsOfLine}) END AS operators
       FROM batch_lines l LEFT JOIN devices d USING (serial) LEFT JOIN LATERAL (${keysOfLine}) held ON true
       WHERE l.batch = $1 AND ${which} ORDER BY outcome, l.serial`,
      [name],
    );
  const columns = [
    column('serial', 'Serial', 82),
    column('row', 'Manifest row', 45),
    column('outcome', 'Outcome', 54),
    column('code', 'Cause', 76),
    column('triedAt', 'Last tried', 52),
    column('deviceState', "Device's state now", 56),
    stacked('initialKsns', 'Initial KSN', 112, 'hex'),
    stacked('initialKeyKcvs', "Initial key's check value", 55, 'hex'),
    stacked('bdks', 'BDK', 80),
    stacked('bdkKcvs', "BDK's check value", 54, 'hex'),
    stacked('operators', 'Operators', 104, 'people'),
  ];

  return {
    title: 'Batch reconciliation',
    facts: [
      fact('finding', 'Finding', findingOf(batch, totals, unaccounted)),
      fact('state', 'State', batch.state),
      fact('listed', 'On the manifest', batch.listed),
      fact('provisioned', 'Provisioned', totals.provisioned),
      fact('failed', 'Failed', totals.failed),
      fact('unfinished', 'Run not ended', totals.unfinished),
      fact('neverSeen', 'Never seen', totals['never-seen']),
      fact('unlisted', 'Unlisted, turned away', totals.unlisted),
      fact('unaccounted', 'Unaccounted for', unaccounted),
      fact('merchant', 'Merchant', batch.merchant),
      fact('profile', 'Profile', `${batch.profileName} version ${batch.profileVersion}`),
      people('createdBy', 'Created by', batch.createdBy),
      fact('createdAt', 'Created', batch.createdAt),
      people('approvedBy', 'Approved by', batch.approvedBy),
      fact(
        'twoPeople',
        'Approved by a second person',
        batch.approvedBy !== null && batch.approvedBy !== batch.createdBy,
      ),
      fact('closedAt', 'Closed', batch.closedAt),
      fact('manifestSha256', "Manifest's SHA-256", batch.manifestDigest),
    ],
    tables: [
      {
        name: 'exceptions',
        title: 'Devices to account for',
        empty: 'None.',
        columns,
        ...(await lines(`l.state <> 'provisioned'`)),
      },
      await missingTable(snapshot, batch),
      {
        name: 'provisioned',
        title: 'Provisioned devices',
        empty: 'None.',
        columns: columns.filter(({ name }) => name !== 'code'),
        ...(await lines(`l.state = 'provisioned'`)),
      },
      appendix(
        await eventsTable(snapshot, `batch = $1 AND kind = ANY($2)`, [
          name,
          ['batch.created', 'batch.approved', 'batch.rejected', 'batch.closed'],
        ]),
      ),
    ],
    notes: [
      'A failed or unfinished device may hold some keys. A device that was never seen was sent nothing in this batch. ' +
        'An unlisted device was plugged in, was not on the manifest, and was sent no key.',
      "A device's keys are those that this batch sent to it or proved in it, in the order of its slots, even if they have " +
        'since been replaced.',
      howToCheck,
    ],
    signatures: [
      { role: 'Batch created by', person: batch.createdBy },
      { role: 'Batch approved by', person: batch.approvedBy },
      { role: 'Reviewed by' },
    ],
  };
}

/** Answers are given when a batch is closed, so an open one has no rows. */
async function missingTable(snapshot: Snapshot, { name, state }: BatchRecord): Promise<Table> {
  const { count, rows: lines } = await snapshot.rows(
    `SELECT serial, coalesce(answer, 'unaccounted') AS answer, answer_note AS note FROM batch_lines l
     WHERE batch = $1 AND state = ANY($2) ORDER BY l.answer IS NOT NULL, serial`,
    [name, state === 'closed' ? missingStates : []],
  );
  async function* rows() {
    for await (const line of lines) yield { ...line, meaning: missingAnswerTitles[line.answer as MissingAnswer] };
  }
  return {
    name: 'missing',
    title: 'What became of the missing readers',
    empty: state === 'closed' ? 'None is missing.' : 'This is recorded when the batch is closed.',
    columns: [
      column('serial', 'Serial', 3),
      column('answer', 'Answer', 2),
      column('meaning', 'Meaning', 3),
      column('note', 'Note', 6),
    ],
    count,
    rows: rows(),
  };
}

function findingOf(
  { state, listed, reason }: BatchRecord,
  { provisioned, unlisted }: Totals,
  unaccounted: number | null,
): string {
  if (state === 'rejected') return `The batch was rejected and never ran. ${reason ?? ''}`.trim();
  if (state !== 'open' && state !== 'closed') return 'The batch has not been approved, and has not run.';
  return [
    `${provisioned.toLocaleString('en-US')} of ${counted(listed, 'listed device')} provisioned.`,
    ...(unaccounted ? [`${counted(unaccounted, 'device')} UNACCOUNTED FOR.`] : []),
    ...(unlisted > 0 ? [`${counted(unlisted, 'unlisted device')} turned away.`] : []),
    ...(state === 'open' ? ['The batch is still open, so these figures are not final.'] : []),
  ].join(' ');
}
