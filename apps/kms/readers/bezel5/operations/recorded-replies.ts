import { toHex } from '#dukpt';
import { readCode } from '#protocol';
import type { RunTransaction } from '../../../runs/run-transaction.js';

/** Keeps replies whose meaning is unknown. Silence or a bare code leaves nothing worth comparing. */
export function recordReplies(tx: RunTransaction, replies: Record<string, Buffer | undefined>): void {
  const recorded = { ...tx.ownDevice.recorded };
  for (const [name, reply] of Object.entries(replies)) {
    // Card data that arrives at the wrong moment must not be kept.
    if (reply && !readCode(reply) && reply.length <= 64 && !/[%;]B?\d{12}/.test(reply.toString('latin1'))) {
      recorded[name] = toHex(reply);
    } else delete recorded[name];
  }
  tx.update({ recorded });
}
