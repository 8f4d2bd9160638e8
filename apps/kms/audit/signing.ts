import type { Checkpoint } from '#api';
import { toHex } from '#dukpt';
import type { Custody } from '../custody/custody.js';
import { requireGeneration } from '../custody/generation.js';
import type { Keyring } from '../custody/keyring.js';
import type { Reader } from '../database/access.js';
import type { Position } from './chain-verifier.js';
import { checkpointStatement } from './chain.js';
import { readHead, type StoredHead } from './reading.js';

/** The keyring is the one that was in force at that head. */
export async function headAndKeyring(db: Reader, custody: Custody): Promise<{ head: StoredHead; keyring: Keyring }> {
  const { keyring, generation } = custody;
  const head = await readHead(db);
  await requireGeneration(db, generation);
  return { head, keyring };
}

export function signHead(keyring: Keyring, type: Checkpoint['type'], format: number, head: Position): Checkpoint {
  const record = { type, format, ...head, time: new Date().toISOString() };
  return { ...record, signature: toHex(keyring.signAudit(checkpointStatement(record))) };
}
