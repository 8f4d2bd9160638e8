import type { KeyObject } from 'node:crypto';
import { checkpoint as checkpointSchema, type AnswerOf } from '#api';
import type { Reader } from '../database/access.js';
import { select } from '../database/select.js';
import { isGenuine } from './chain-verifier.js';
import { auditFormat } from './chain.js';
import { hashAt } from './reading.js';

export type LastVerification = AnswerOf<'getAuditState'>['verified'];

/** The stored result could be forged, so a good one counts only if its signed checkpoint matches the trail. */
export async function lastVerification(db: Reader, keys: KeyObject[]): Promise<LastVerification> {
  const [last] = await select<{ time: Date; result: AnswerOf<'verifyAudit'>; checkpoint: unknown }>(
    db,
    'SELECT time, result, checkpoint FROM audit_verifications ORDER BY id DESC LIMIT 1',
  );
  if (!last) return null;
  const time = new Date(Number(last.time) || 0).toISOString();
  if (!last.result.ok) return { ...last.result, time, checkpoint: null };
  const signed = checkpointSchema.safeParse(last.checkpoint).data;
  const known = signed?.type === 'checkpoint' && signed.format === auditFormat;
  if (known && isGenuine(signed, keys) && (await hashAt(db, signed.events)) === signed.hash) {
    return { ok: true, events: signed.events, firstBad: null, time: signed.time, checkpoint: signed };
  }
  const firstBad = {
    seq: 1,
    reason: 'the record of the last verification does not fit this trail, so verify it again',
  };
  return { ok: false, events: 0, firstBad, time, checkpoint: null };
}
