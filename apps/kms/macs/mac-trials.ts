/**
 * A short MAC can be guessed, and enough retail MACs under one key give that key away, and with it the KSN's PIN key. So
 * under one KSN a merchant may send only a few wrong MACs, and have only a few made. They are counted beside swipes'.
 */
import type { Change } from '../audit/change.js';
import type { Keyring } from '../custody/keyring.js';
import { prepared } from '../database/statements.js';

export const macAllowance = 20;
const oldest = `now() - interval '90 days'`;

const tried = `SELECT digest FROM swipe_trials WHERE scope = $1 AND tried_at > ${oldest}`;
const record = `
  WITH expired AS (
    DELETE FROM swipe_trials
    WHERE ctid = ANY(ARRAY(SELECT ctid FROM swipe_trials WHERE tried_at <= ${oldest} ORDER BY tried_at LIMIT 10))
  )
  INSERT INTO swipe_trials (scope, digest) VALUES ($1, $2)`;

export interface MacTrial {
  /** The merchant, the use and the KSN. */
  scope: unknown[];
  /** All that the caller can vary. It may hold a card number, so only a keyed digest is stored. */
  content: unknown[];
  /** It is refused past the limit like any other, but uses up nothing. */
  isFree: boolean;
}

/** False past the limit. Sending the same again does not count. Call it under the trail's lock. */
export async function admitTrial({ db }: Change, keyring: Keyring, trial: MacTrial): Promise<boolean> {
  const digestOf = (...parts: unknown[]) =>
    keyring.fingerprint(Buffer.from(JSON.stringify(['mac trial', ...parts]))).subarray(0, 12);
  const [scope, digest] = [digestOf(trial.scope), digestOf(trial.scope, trial.content)];
  const rows = await prepared<{ digest: Buffer }>(db, 'mac trials', tried, [scope]);
  if (rows.some((row) => row.digest.equals(digest))) return true;
  if (rows.length >= macAllowance) return false;
  if (!trial.isFree) await prepared(db, 'record mac trial', record, [scope, digest]);
  return true;
}
