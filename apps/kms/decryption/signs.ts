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

/** Some readers mask a number with zeros. */
const clearTrack = /(?:%B|;)(?!\d{4,6}0{5})\d{12,19}[=^]/;
const clearTag = /5A0[6-9A]\d{12}|57(?:0[A-F]|1[0-3])\d{12,19}D/i;

/** A maker's output with no KSN may also be a failed read or a loyalty card, so the card number is looked for. */
function holdsClearCard(code: string, { payload = '', ciphertext = '' }): boolean {
  if (code === 'clear_swipe') return true;
  const text = code === 'undecryptable' ? ciphertext : payload || ciphertext;
  const hex = text.replace(/\s/g, '');
  if (clearTrack.test(text) || clearTrack.test(Buffer.from(hex, 'hex').toString('latin1'))) return true;
  return code === 'swipe_not_encrypted' && clearTag.test(hex);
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
  for (const { problem, use, wasClear, device, request } of attempts) {
    if (!problem && !use?.conflicts) continue;
    const { merchant, id, name, via } = request.caller;
    if (merchant === null) continue;
    const token = { id, name: via ?? name };
    const add = (kind: AlertKind, about?: string) =>
      signs.push(about === undefined ? { kind, merchant, token } : { kind, merchant, token, device: about });

    if (use?.conflicts || problem?.code === 'too_many_attempts') add('ksn-reuse', device);
    if (wasClear) add('clear-card-data', device);
    else if (problem && isFailure(problem)) {
      add('token-failures');
      if (device !== undefined) add('device-failures', device);
    }
  }
  return signs;
}
