import { In, IsNull, Not } from 'typeorm';
import type { Change } from '../audit/change.js';
import { BulkExportRecord } from '../database/entities/bulk-export.entity.js';
import { KsnRangeRecord } from '../database/entities/ksn-range.entity.js';
import { saveRow } from '../database/rows.js';
import { endExport } from '../keys/bulk-issuing.service.js';

/**
 * Ranges go on hold even in a database that looks like the one they came from, as two made from one image can. The job
 * of a bulk export is not in a backup.
 */
export async function stopAllocating(change: Change): Promise<void> {
  const { db } = change;
  for (const range of await db.findBy(KsnRangeRecord, { lineage: Not(IsNull()) })) {
    if (!range.altered) await saveRow(db, range, { lineage: 'restored' });
  }
  for (const record of await db.findBy(BulkExportRecord, { state: In(['issuing', 'recording']) })) {
    await endExport(change, record, 'failed', 'A restore cut it short.');
  }
}
