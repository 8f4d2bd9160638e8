import { In } from 'typeorm';
import { decryptItem, type AlertKind } from '#api';
import type { Sign } from '../alerts/alerts.js';
import type { Reader } from '../database/access.js';
import { DeviceRecord } from '../database/entities/device.entity.js';
import type { Problem } from '../problem.js';
import type { Attempt } from './attempt.js';

/** Refusals that come of a decision by staff or of a mistake in the request, and say nothing of the swipe. */
const harmless = /^(device_|key_|reference_|replay$|forbidden$|unknown_key$|wrong_key_type$|content_missing$)/;

const isFailure = ({ status, code }: Problem) => [403, 404, 422].includes(status) && !harmless.test(code);

/** Some readers mask a number with zeros. MagTek's also set one digit among them, to keep the check digit right. */
const clearTrack = /(?:%B|;)(?!\d{4,6}0{4})\d{12,19}[=^]/;

/** The parsers know clear output by these two codes. In what they could not read, a track is looked for. */
function holdsClearCard(code: string, { payload = '', ciphertext = '' }): boolean {
  if (code === 'clear_swipe' || code === 'swipe_not_encrypted') return true;
  const text = code === 'undecryptable' ? ciphertext : payload || ciphertext;
  const hex = text.replace(/\s/g, '');
  return clearTrack.test(text) || clearTrack.test(Buffer.from(hex, 'hex').toString('latin1'));
}

/**
 * Marks the refused items that held clear card data. Such output has no KSN, so its device is the one that the caller
 * names, if that is the merchant's own.
 */
export async function findClearCards(db: Reader, attempts: Attempt[]): Promise<void> {
  const claims = new Map<Attempt, string>();
  for (const attempt of attempts) {
    const { problem, request, position } = attempt;
    if (problem?.status !== 422) continue;
    const item = decryptItem.safeParse(request.items[position]).data;
    attempt.wasClear = item !== undefined && holdsClearCard(problem.code, item);
    if (attempt.wasClear && item?.device !== undefined) claims.set(attempt, item.device);
  }
  if (claims.size === 0) return;
  const devices = await db.findBy(DeviceRecord, { serial: In([...new Set(claims.values())]) });
  const owners = new Map(devices.map(({ serial, merchant }) => [serial, merchant]));
  for (const [attempt, serial] of claims) {
    if (owners.get(serial) === attempt.request.caller.merchant) attempt.device ??= serial;
  }
}

/** What a group's items show of tampering. An attempt names a device only if it is the caller's merchant's. */
export function signsOf(attempts: Attempt[]): Sign[] {
  const signs: Sign[] = [];
  for (const { problem, use, wasClear, isUnexpected, device, request } of attempts) {
    if (!problem && !use?.conflicts && !isUnexpected) continue;
    const { merchant, id, name, via } = request.caller;
    if (merchant === null) continue;
    const token = { id, name: via ?? name };
    const add = (kind: AlertKind, about?: string) =>
      signs.push(about === undefined ? { kind, merchant, token } : { kind, merchant, token, device: about });

    if (use?.conflicts || problem?.code === 'too_many_attempts') add('ksn-reuse', device);
    if (isUnexpected && !use?.replay) add('unexpected-swipe', device);
    if (wasClear) add('clear-card-data', device);
    else if (problem && isFailure(problem)) {
      add('token-failures');
      if (device !== undefined) add('device-failures', device);
    }
  }
  return signs;
}
