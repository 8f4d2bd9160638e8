import type { Reader } from '../database/access.js';
import { WhereaboutsRecord } from '../database/entities/whereabouts.entity.js';
import { findRow } from '../database/rows.js';
import { inWords, isGone } from './steps.js';

/**
 * Why a station must not key this reader, if its chain of custody says that it cannot be on the bench. A broken seal
 * puts a device in quarantine, so here it counts only for a reader that is not yet a device.
 */
export async function objectionToRun(
  db: Reader,
  serial: string,
  isDevice: boolean,
): Promise<{ code: string; message: string } | undefined> {
  const found = await findRow(db, WhereaboutsRecord, { serial });
  if (!found) return undefined;
  const { step, carton, sealBroken } = found;
  if (carton !== null) {
    const remedy = step === 'packed' ? 'its carton is recorded as unpacked' : 'it is recorded as returned';
    const message = `${serial} should be in the carton ${carton}. Set it aside until ${remedy}.`;
    return { code: 'reader_in_carton', message };
  }
  if (isGone(step)) {
    const message = `${serial} is on record as ${inWords(step)}. Set it aside, and tell an administrator.`;
    return { code: 'reader_gone', message };
  }
  if (!sealBroken || isDevice) return undefined;
  return { code: 'seal_broken', message: `${serial} arrived with a broken seal. Set it aside for an administrator.` };
}
