import type { BatchLine } from '#api';
import { findBatch, unfinishedSerials } from '../../batches/lines.js';
import type { BatchRecord } from '../../database/entities/batch.entity.js';
import { column, counted, fact, type Content } from '../document.js';
import type { Snapshot } from '../snapshot.js';
import { eventsTable, howToCheck } from './events.js';

type Totals = Record<BatchLine['state'], number>;

const outcome = `CASE WHEN l.serial IN (${unfinishedSerials}) THEN 'unfinished' ELSE l.state END`;

export async function batchReconciliation(snapshot: Snapshot, name: string): Promise<Content> {
  const batch = await findBatch(snapshot.db, name);
  const totals: Totals = { provisioned: 0, failed: 0, unfinished: 0, 'never-seen': 0, unlisted: 0 };
  const states = await snapshot.db.query<{ state: keyof Totals; count: number }[]>(
    `SELECT ${outcome} AS state, count(*)::integer FROM batch_lines l WHERE batch = $1 GROUP BY 1`,
    [name],
  );
  for (const { state, count } of states) totals[state] = count;

  const lines = (which: string) =>
    snapshot.rows(
      `SELECT l.serial, l.row, ${outcome} AS outcome, nullif(l.code, 'ok') AS code, l.tried_at AS "triedAt",
              d.state AS "deviceState"
       FROM batch_lines l LEFT JOIN devices d USING (serial) WHERE l.batch = $1 AND ${which} ORDER BY outcome, l.serial`,
      [name],
    );
  const columns = [
    column('serial', 'Serial', 250),
    column('row', 'Manifest row', 70),
    column('outcome', 'Outcome', 90),
    column('code', 'Cause', 150),
    column('triedAt', 'Last tried', 110),
    column('deviceState', "Device's state now", 100),
  ];

  return {
    title: 'Batch reconciliation',
    facts: [
      fact('finding', 'Finding', findingOf(batch, totals)),
      fact('state', 'State', batch.state),
      fact('listed', 'On the manifest', batch.listed),
      fact('provisioned', 'Provisioned', totals.provisioned),
      fact('failed', 'Failed', totals.failed),
      fact('unfinished', 'Run not ended', totals.unfinished),
      fact('neverSeen', 'Never seen', totals['never-seen']),
      fact('unlisted', 'Unlisted, turned away', totals.unlisted),
      fact('merchant', 'Merchant', batch.merchant),
      fact('profile', 'Profile', `${batch.profileName} version ${batch.profileVersion}`),
      fact('createdBy', 'Created by', batch.createdBy),
      fact('createdAt', 'Created', batch.createdAt),
      fact('approvedBy', 'Approved by', batch.approvedBy),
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
      {
        name: 'provisioned',
        title: 'Provisioned devices',
        empty: 'None.',
        columns: columns.filter(({ name }) => name !== 'code'),
        ...(await lines(`l.state = 'provisioned'`)),
      },
      await eventsTable(snapshot, `batch = $1 AND kind = ANY($2)`, [
        name,
        ['batch.created', 'batch.approved', 'batch.rejected', 'batch.closed'],
      ]),
    ],
    notes: [
      'A failed or unfinished device may hold some keys. A device that was never seen was sent nothing in this batch. ' +
        'An unlisted device was plugged in, was not on the manifest, and was sent no key.',
      howToCheck,
    ],
  };
}

function findingOf({ state, listed, reason }: BatchRecord, { provisioned, unlisted }: Totals): string {
  if (state === 'rejected') return `The batch was rejected and never ran. ${reason ?? ''}`.trim();
  if (state !== 'open' && state !== 'closed') return 'The batch has not been approved, and has not run.';
  return [
    `${provisioned.toLocaleString('en-US')} of ${counted(listed, 'listed device')} provisioned.`,
    ...(unlisted > 0 ? [`${counted(unlisted, 'unlisted device')} turned away.`] : []),
    ...(state === 'open' ? ['The batch is still open, so these figures are not final.'] : []),
  ].join(' ');
}
