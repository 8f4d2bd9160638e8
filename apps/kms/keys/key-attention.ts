import { IsNull, MoreThan, Not } from 'typeorm';
import type { Attention } from '#api';
import type { Reader } from '../database/access.js';
import { ApprovalRecord } from '../database/entities/approval.entity.js';
import { KeyRecord } from '../database/entities/key.entity.js';
import { stateWarnings } from './keys.js';

/** For the overview: keys that are suspended, are to be destroyed, or are pending with no request. */
export async function keysNeedingAttention(db: Reader): Promise<Attention[]> {
  const keys = await db.find(KeyRecord, {
    where: [{ state: 'pending' }, { state: 'suspended' }, { destruction: Not(IsNull()) }],
    order: { name: 'ASC' },
  });
  const asked = await db.findBy(ApprovalRecord, {
    action: 'key.create',
    state: 'pending',
    expiresAt: MoreThan(new Date()),
  });
  return keys.flatMap((key) => {
    const { name, state, altered } = key;
    // The overview lists altered rows itself.
    const messages = altered ? [] : stateWarnings(key);
    if (state === 'pending' && !asked.some(({ subject }) => subject === name)) {
      messages.push(`The key ${name} is pending, and its request has ended. Ask again for it, or discard it.`);
    }
    return messages.map((message): Attention => ({ kind: 'key', subject: name, message }));
  });
}
