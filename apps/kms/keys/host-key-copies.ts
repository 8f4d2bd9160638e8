/**
 * A reader that trusts a lost host key is locked for good, so the control `host-key-backup` asks for a copy first.
 * A copy is recorded against the key as it is stored under the master key. Rotating the master key stores every key
 * anew, so backups that open only with the retired shares stop counting.
 */
import { hash } from 'node:crypto';
import type { HostKeyCopies } from '#api';
import type { Custody } from '../custody/custody.js';
import type { Reader, Transaction } from '../database/access.js';
import { HostKeyCopyRecord } from '../database/entities/host-key-copy.entity.js';
import { KeyRecord } from '../database/entities/key.entity.js';
import { replaceRow } from '../database/replace-row.js';
import { findRow, macColumn } from '../database/rows.js';
import { isOn } from '../policy/controls.js';
import { conflict, type Problem } from '../problem.js';

type CopyKind = 'backup' | 'clone';

const copyId = (kind: CopyKind, { material }: KeyRecord) => `${kind} ${hash('sha256', material ?? '')}`;

export const usesToken = (custody: Custody) => custody.status().custody === 'pkcs11';

/** A key that still waits for approval is left out: after a restore, its request could end without one. */
export async function approvedHostKeys(db: Reader): Promise<KeyRecord[]> {
  const keys = await db.find(KeyRecord, { where: { type: 'host' }, order: { name: 'ASC' } });
  return keys.filter(({ state, altered }) => !altered && state !== 'pending' && state !== 'destroyed');
}

export async function recordCopy(db: Transaction, kind: CopyKind, key: KeyRecord, reference: string): Promise<void> {
  await replaceRow(db, HostKeyCopyRecord, { id: copyId(kind, key), reference, recordedAt: new Date() });
}

/**
 * The rows that a backup holds for this table. Once restored, it is itself the backup of its keys. No confirmed clone
 * is carried over, because the restored service may be running on that clone.
 */
export function copiesAfterRestore(db: Reader, keys: KeyRecord[], recordedAt: Date): object[] {
  return keys.map((key) => {
    const id = copyId('backup', key);
    const { mac } = macColumn(db, HostKeyCopyRecord, { id, recordedAt });
    return { id, recorded_at: recordedAt, mac: mac && `\\x${mac.toString('hex')}` };
  });
}

async function findCopy(db: Reader, kind: CopyKind, key: KeyRecord) {
  const copy = await findRow(db, HostKeyCopyRecord, { id: copyId(kind, key) });
  return copy?.recordedAt ? { at: copy.recordedAt.toISOString(), reference: copy.reference } : null;
}

export async function copiesOf(db: Reader, key: KeyRecord): Promise<HostKeyCopies> {
  const backup = await findCopy(db, 'backup', key);
  const clone = await findCopy(db, 'clone', key);
  return {
    name: key.name,
    kcv: key.kcv,
    backup: backup && { at: backup.at, sha256: backup.reference },
    clone: clone && { at: clone.at, name: clone.reference ?? '' },
  };
}

/** With a token both are needed: the clone holds the private key, and the backup holds the record that finds it. */
export function missingCopy({ name, backup, clone }: HostKeyCopies, custody: Custody): Problem | undefined {
  if (!backup) {
    return conflict(
      'host_key_not_backed_up',
      `The host key "${name}" is in no backup made under the current master key, so no reader may be made to trust ` +
        'it. Take one: keyroom backup --out FILE',
    );
  }
  if (!clone && usesToken(custody)) {
    return conflict(
      'host_key_not_cloned',
      `The host key "${name}" is in no confirmed clone of the token, so no reader may be made to trust it. Clone the ` +
        `token, then have two custodians confirm it: keyroom hsm confirm-clone ${name} --clone NAME`,
    );
  }
  return undefined;
}

/** Call before a reader is made to trust this key. It does nothing while the control is off. */
export async function requireCopied(db: Reader, custody: Custody, key: KeyRecord): Promise<void> {
  if (!(await isOn(db, 'host-key-backup'))) return;
  const problem = missingCopy(await copiesOf(db, key), custody);
  if (problem) throw problem;
}
