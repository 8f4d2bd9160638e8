import type { Keyring } from '../custody/keyring.js';
import type { DeviceRecord } from '../database/entities/device.entity.js';

/** A device's session IDs in hex, newest first. `until` is when an earlier one was replaced. */
export interface SessionId {
  id: string;
  acknowledged: boolean;
  until?: number;
}

/** An entry for the time when the reader had no session ID of ours, and so could send any. */
export const anySessionId = '';

type DeviceSessionIds = Pick<DeviceRecord, 'serial' | 'sessionIds'>;

export function decryptSessionIds(keyring: Keyring, { serial, sessionIds }: DeviceSessionIds): SessionId[] {
  return sessionIds ? (JSON.parse(keyring.decrypt(`device ${serial}`, sessionIds).toString()) as SessionId[]) : [];
}

export function encryptSessionIds(keyring: Keyring, serial: string, ids: SessionId[]): Buffer {
  return keyring.encrypt(`device ${serial}`, Buffer.from(JSON.stringify(ids.slice(0, 8))));
}
