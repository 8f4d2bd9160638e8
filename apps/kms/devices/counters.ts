import { initialKsn, withCounter } from '#dukpt';
import type { Reader } from '../database/access.js';
import { select } from '../database/select.js';

/** A warning starts with this many transactions left: about a tenth of a TDES key's. */
export const fewTransactions = 100_000;

/** The highest KSN that has been decrypted under the same initial key as this one. */
export async function highestUsedKsn(db: Reader, keyId: number, ksn: Buffer): Promise<Buffer | undefined> {
  const [used] = await select<{ ksn: Buffer }>(
    db,
    'SELECT ksn FROM used_ksns WHERE key_id = $1 AND ksn BETWEEN $2 AND $3 ORDER BY ksn DESC LIMIT 1',
    [keyId, initialKsn(ksn), withCounter(ksn, ksn.length === 10 ? 0x1f_ffff : 0xffff_ffff)],
  );
  return used?.ksn;
}
