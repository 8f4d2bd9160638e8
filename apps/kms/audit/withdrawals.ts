/**
 * Decryption works from keys and devices that it read before its transaction. Whatever changes one raises the epoch in
 * the trail's head, and says here what it changed, so that only the work that used it is done again.
 */
import type { Reader, Transaction } from '../database/access.js';
import { prepared, preparedRead } from '../database/statements.js';

export type Subject = `${'device' | 'key' | 'merchant'} ${string}` | 'everything';

const keptEpochs = 1000;

const raise = `
  WITH raised AS (UPDATE audit_head SET epoch = epoch + 1 RETURNING epoch),
       old AS (DELETE FROM withdrawals WHERE epoch <= (SELECT epoch FROM raised) - ${keptEpochs})
  INSERT INTO withdrawals SELECT epoch, $1 FROM raised ON CONFLICT (epoch) DO UPDATE SET subjects = '{everything}'`;

/** Call it under the trail's lock. */
export const raiseEpoch = (db: Transaction, subjects: ReadonlySet<Subject>) =>
  prepared(db, 'raise epoch', raise, [[...subjects]]);

/** What changed after one epoch and up to another. Where that is not on record, everything did. */
export async function changedBetween(db: Reader, after: number, upTo: number): Promise<Set<Subject>> {
  if (after === upTo) return new Set();
  const sql = 'SELECT subjects FROM withdrawals WHERE epoch > $1 AND epoch <= $2';
  const rows = await preparedRead<{ subjects: Subject[] }>(db, 'changed between', sql, [after, upTo]);
  return new Set(rows.length === upTo - after ? rows.flatMap(({ subjects }) => subjects) : ['everything']);
}

/** Devices are read afresh for every swipe, so a change to them outdates no cache. */
export const outdatesCaches = (subjects: ReadonlySet<Subject>) =>
  [...subjects].some((subject) => !subject.startsWith('device '));

/** What an answer rests on. Without `keys`, it may rest on any key. */
export interface Used {
  merchant: string | null;
  device?: string;
  keys?: string[];
}

export function touches(changed: ReadonlySet<Subject>, { merchant, device, keys }: Used): boolean {
  if (changed.has('everything') || changed.has(`merchant ${merchant}`)) return true;
  if (device !== undefined && changed.has(`device ${device}`)) return true;
  return keys ? keys.some((key) => changed.has(`key ${key}`)) : [...changed].some((it) => it.startsWith('key '));
}
