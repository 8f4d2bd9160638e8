import { Injectable } from '@nestjs/common';
import type { Key } from '#api';
import { ApprovalsService, type Ask } from '../approvals/approvals.service.js';
import type { Change } from '../audit/change.js';
import { Trail } from '../audit/trail.js';
import { KeyStore } from '../custody/key-store.js';
import type { Reader } from '../database/access.js';
import { ApprovalRecord } from '../database/entities/approval.entity.js';
import { KeyRecord } from '../database/entities/key.entity.js';
import { select } from '../database/select.js';
import type { Caller } from '../http/caller.js';
import { conflict } from '../problem.js';
import { findKey, keyView, requireNotScheduledForDestruction, withApproval, type KeyChange } from './keys.js';
import { KeysService } from './keys.service.js';

type NewKey = Pick<Key, 'name' | 'type' | 'kcv' | 'bits' | 'origin' | 'exportable' | 'acceptOnly' | 'expiresAt'> & {
  /** The key that it came under: a key-encrypting key, or with `partner`, an exchange key. */
  kek?: string;
  partner?: string;
  /** When someone else asks again. */
  createdBy?: string;
};

/**
 * A new key is pending, and cannot be used, until it is approved. Only a person's decision erases it: a request that
 * expires or is withdrawn leaves the key as it is.
 */
@Injectable()
export class PendingKeysService {
  private readonly askToCreate: Ask<NewKey>;

  constructor(
    private readonly store: KeyStore,
    private readonly trail: Trail,
    private readonly approvals: ApprovalsService,
    keys: KeysService,
  ) {
    this.askToCreate = approvals.define<NewKey>(
      'key.create',
      'custodian',
      async (change, { name, kcv }) => {
        const key = await findKey(change.db, name, 'change');
        if (key.kcv !== kcv) throw conflict('content_changed', `"${name}" is not the key that was asked for.`);
        await keys.activate(change, key, [change.actor.name]);
      },
      {
        discard: async (change, { name, kcv }, reason, _, ending) => {
          if (ending !== 'rejected') return;
          const key = await findKey(change.db, name, 'change');
          const isUnused = key.state === 'pending' && key.kcv === kcv && !(await cameFromBackup(change.db, key));
          if (isUnused) await this.erase(change, key, reason);
        },
      },
    );
  }

  async ask(change: Change, key: KeyRecord, more: Pick<NewKey, 'kek' | 'partner' | 'createdBy'>): Promise<KeyChange> {
    const { name, type, kcv, bits, origin, exportable, acceptOnly, expiresAt } = keyView(key);
    const from = more.partner === undefined ? '' : ` from the partner ${more.partner}`;
    const summary = `${origin === 'generated' ? 'Generate' : 'Import'} the ${type} key ${name}${from}, check value ${kcv}`;
    const content = { name, type, kcv, bits, origin, exportable, acceptOnly, expiresAt, ...more };
    return withApproval(change.db, name, await this.askToCreate(change, name, summary, content));
  }

  /** It runs alone and replaces any earlier request, so that a key never has two. */
  askAgain(caller: Caller, name: string): Promise<KeyChange> {
    const ask = async (change: Change) => {
      const key = requireNotScheduledForDestruction(await findPending(change.db, name));
      const where = { action: 'key.create', subject: name } as const;
      const last = await change.db.findOne(ApprovalRecord, { where, order: { seq: 'DESC' } });
      await this.approvals.withdraw(change, where, 'A newer request replaced it.');
      const { kek, partner }: Partial<NewKey> = last && !last.altered ? last.content : {};
      return this.ask(change, key, { kek, partner, createdBy: key.createdBy });
    };
    return this.trail.change(caller, ask, { alone: true });
  }

  /** One custodian may do this, just as one may reject the key's request. */
  discard(caller: Caller, name: string, reason: string): Promise<void> {
    const discard = async (change: Change) => {
      const key = await findPending(change.db, name);
      if (await cameFromBackup(change.db, key)) {
        throw conflict(
          'key_restored',
          `"${name}" came back from a backup, and may have gone into readers since that was made. ` +
            'Erasing it takes two people: keyroom key destroy.',
        );
      }
      await this.approvals.withdraw(change, { action: 'key.create', subject: name }, 'The key was discarded.');
      await this.erase(change, key, reason);
    };
    return this.trail.change(caller, discard, { alone: true });
  }

  private async erase(change: Change, key: KeyRecord, reason: string): Promise<void> {
    await change.db.delete(KeyRecord, { id: key.id });
    change.record({ kind: 'key.discarded', key, detail: { type: key.type, createdBy: key.createdBy, reason } });
    await change.confirmCaller();
    await this.store.erase(key);
  }
}

async function findPending(db: Reader, name: string): Promise<KeyRecord> {
  const key = await findKey(db, name, 'change');
  if (key.state !== 'pending') throw conflict('key_not_pending', `The key "${name}" is ${key.state}, not pending.`);
  return key;
}

/** Such a key may have been approved and used after the backup was made. */
async function cameFromBackup(db: Reader, { createdAt }: KeyRecord): Promise<boolean> {
  const restores = `SELECT FROM audit_events WHERE kind = 'backup.restored' AND time >= $1 LIMIT 1`;
  return (await select<unknown>(db, restores, [createdAt])).length > 0;
}
