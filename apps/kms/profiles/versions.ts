/** Profiles and CA key sets are both kept as numbered versions that never change. */
import { ApprovalsService, type Ask } from '../approvals/approvals.service.js';
import type { Transaction } from '../database/access.js';
import { requireUnaltered } from '../database/authenticated-row.js';
import { CaKeySetRecord } from '../database/entities/ca-key-set.entity.js';
import { ProfileRecord } from '../database/entities/profile.entity.js';
import { saveRow } from '../database/rows.js';
import { lockName } from '../database/statements.js';

export interface NamedVersion {
  name: string;
  version: number;
}

type Versioned = typeof ProfileRecord | typeof CaKeySetRecord;

/** Defines the approval that makes a pending version active. `kind` is the event that records this. */
export function defineActivation<Content extends NamedVersion>(
  approvals: ApprovalsService,
  action: 'profile.apply' | 'ca-keys.import',
  table: Versioned,
  kind: string,
): Ask<Content> {
  return approvals.define<Content>(
    action,
    'administrator',
    async (change, { name, version }) => {
      await setState(change.db, table, { name, version }, 'active');
      change.record({ kind, detail: { name, version } });
    },
    { discard: ({ db }, { name, version }) => setState(db, table, { name, version }, 'rejected') },
  );
}

/** Holds the name until the commit, so that two people applying at once get different numbers. */
export async function nextVersion(db: Transaction, table: Versioned, name: string): Promise<number> {
  await lockName(db, `${table.name} ${name}`);
  return ((await db.maximum<NamedVersion>(table, 'version', { name })) ?? 0) + 1;
}

async function setState(db: Transaction, table: Versioned, where: NamedVersion, state: 'active' | 'rejected') {
  const record = await db.findOneByOrFail<ProfileRecord | CaKeySetRecord>(table, where);
  await saveRow(db, state === 'active' ? requireUnaltered(record) : record, { state });
}
