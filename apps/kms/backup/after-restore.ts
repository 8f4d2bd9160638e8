import { IsNull, Not } from 'typeorm';
import type { Change } from '../audit/change.js';
import { ApprovalRecord } from '../database/entities/approval.entity.js';
import { BatchRecord } from '../database/entities/batch.entity.js';
import { CeremonyRecord } from '../database/entities/ceremony.entity.js';
import { KeyRecord } from '../database/entities/key.entity.js';
import { StationRecord } from '../database/entities/station.entity.js';
import { TokenRecord } from '../database/entities/token.entity.js';
import { saveRow } from '../database/rows.js';
import { day, fromNow } from '../time.js';
import { stopAllocating } from './ksns-after-restore.js';

/**
 * Any of these may since have been used, turned down or aborted for a reason that the backup does not know. The job of
 * an import is not in a backup at all. A new key's request is renewed instead, as the key may since have gone into
 * readers. These rows have a MAC, so this waits for the first unsealing after the restore.
 */
export async function endWhatWasUnderWay(change: Change): Promise<void> {
  const { db } = change;
  const now = new Date();
  for (const login of await db.findBy(TokenRecord, { kind: Not('token' as const), revokedAt: IsNull() })) {
    await saveRow(db, login, { revokedAt: now });
  }
  for (const request of await db.findBy(ApprovalRecord, { state: 'pending' })) {
    await saveRow(db, request, { expiresAt: request.action === 'key.create' ? fromNow(7 * day) : now });
  }
  for (const ceremony of await db.findBy(CeremonyRecord, { state: 'open' })) {
    await saveRow(db, ceremony, { expiresAt: now });
  }
  for (const station of await db.findBy(StationRecord, { state: 'invited' })) {
    await saveRow(db, station, { expiresAt: now, codeDigest: null });
  }
  for (const batch of await db.findBy(BatchRecord, { state: 'importing' })) {
    const reason = 'A restore cut its import short. Create it again.';
    await saveRow(db, batch, { state: 'rejected', manifest: null, reason });
  }
  for (const key of await db.findBy(KeyRecord, { destruction: Not(IsNull()) })) {
    if (key.altered) continue;
    await saveRow(db, key, { destruction: null });
    change.record({ kind: 'key.destruction-called-off', key, detail: { reason: 'A backup was restored.' } });
    change.invalidateCaches();
  }
  await stopAllocating(change);
  await db.query('UPDATE installation SET restored = false');
  change.record({ kind: 'backup.resumed' });
}
