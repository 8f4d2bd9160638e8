import { Controller } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import type { KeyGrant } from '#api';
import type { Caller } from '../access/caller.js';
import { findMerchant } from '../access/merchants.js';
import { Approvals, type Ask } from '../approvals/approvals.js';
import { Trail } from '../audit/trail.js';
import { KeyStore } from '../custody/key-store.js';
import { Database } from '../database/database.js';
import { paginate } from '../database/paging.js';
import { saveRow } from '../database/rows.js';
import { devicesWithKey } from '../devices/queries.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { conflict } from '../problem.js';
import { findKey, keyView, requireKey } from './keys.js';
import { KeyRecord } from './records.js';

interface Named {
  name: string;
  kcv: string;
}

/** A key's life after it is made. */
@Controller()
export class KeysController {
  private readonly askForGrants: Ask<Named & { grants: KeyGrant[]; previousGrants: KeyGrant[] }>;
  private readonly askToDestroy: Ask<Named & { reason: string }>;

  constructor(
    private readonly database: Database,
    private readonly trail: Trail,
    store: KeyStore,
    approvals: Approvals,
  ) {
    this.askForGrants = approvals.define(
      'key.access',
      'custodian',
      async (change, { name, grants, previousGrants }) => {
        const key = await grantable(change.db, name);
        if (JSON.stringify(key.grants.map(terms)) !== JSON.stringify(previousGrants.map(terms))) {
          throw conflict('content_changed', `The grants of "${name}" have changed since this request. Ask again.`);
        }
        await saveRow(change.db, key, { grants });
        change.record({ kind: 'key.granted', key, detail: { grants } });
        change.withdraw();
      },
    );
    this.askToDestroy = approvals.define('key.destroy', 'custodian', async (change, { name, reason }) => {
      const key = await destroyable(change.db, name);
      const handle = { ...key };
      await saveRow(change.db, key, { state: 'destroyed', material: null, grants: [] });
      await approvals.eraseResults(change, { subject: name });
      // Before the commit, so that the record never says "destroyed" of a key that the token still holds.
      await store.erase(handle);
      change.record({ kind: 'key.destroyed', key, detail: { reason } });
      change.withdraw();
    });
  }

  @Handles('listKeys')
  list(@Input() paging: In<'listKeys'>): Out<'listKeys'> {
    return paginate(this.database.db.createQueryBuilder(KeyRecord, 'k'), 'name', paging, keyView);
  }

  @Handles('getKey')
  async get(@Input() { name }: In<'getKey'>): Out<'getKey'> {
    return keyView(await findKey(this.database.db, name));
  }

  @Handles('setKeyGrants')
  setGrants(@Input() { name, grants }: In<'setKeyGrants'>, @Who() caller: Caller): Out<'setKeyGrants'> {
    return this.trail.change(caller, async (change) => {
      const { kcv, grants: previousGrants } = await grantable(change.db, name);
      const merchants = [...new Set(grants.map(({ merchant }) => merchant))];
      for (const merchant of merchants) await findMerchant(change.db, merchant);
      const summary = `Open the key ${name} to ${merchants.slice(0, 10).join(', ') || 'no merchant'}`;
      const approval = await this.askForGrants(change, name, summary, { name, kcv, grants, previousGrants });
      return { ...keyView(await findKey(change.db, name)), approval };
    });
  }

  /** Withdrawing a key only takes rights away, so one custodian may do it at once. */
  @Handles('setKeyState')
  setState(@Input() { name, state, reason }: In<'setKeyState'>, @Who() caller: Caller): Out<'setKeyState'> {
    return this.trail.change(caller, async (change) => {
      const key = await findKey(change.db, name, 'change');
      requireKey(key, undefined, state === 'compromised' ? ['active', 'decrypt-only'] : ['active']);
      await saveRow(change.db, key, { state });
      const affected = await listed(devicesWithKey(change.db, key, 'ever'));
      change.record({ kind: `key.${state}`, key, detail: { reason, devices: affected.count } });
      change.withdraw();
      return { ...keyView(key), affected };
    });
  }

  @Handles('destroyKey')
  destroy(@Input() { name, reason }: In<'destroyKey'>, @Who() caller: Caller): Out<'destroyKey'> {
    return this.trail.change(caller, async (change) => {
      const { kcv } = await destroyable(change.db, name);
      const approval = await this.askToDestroy(change, name, `Destroy the key ${name} for good`, { name, kcv, reason });
      return { ...keyView(await findKey(change.db, name)), approval };
    });
  }
}

const terms = ({ merchant, ksnPrefix, variants }: KeyGrant) => [merchant, ksnPrefix, variants];

async function grantable(db: EntityManager, name: string): Promise<KeyRecord> {
  const key = await findKey(db, name, 'change');
  return requireKey(key, ['bdk-tdes', 'bdk-aes', 'host', 'data-tdes', 'data-aes'], ['active', 'decrypt-only']);
}

async function destroyable(db: EntityManager, name: string): Promise<KeyRecord> {
  const key = requireKey(await findKey(db, name, 'change'), undefined, ['active', 'decrypt-only', 'compromised']);
  const { count, serials } = await listed(devicesWithKey(db, key, 'now'));
  if (count > 0) {
    const some = `${serials.slice(0, 5).join(', ')}${count > 5 ? ` and ${count - 5} more` : ''}`;
    throw conflict('key_in_use', `"${name}" is still trusted or used by ${some}. Re-key or retire them first.`);
  }
  return key;
}

async function listed(query: ReturnType<typeof devicesWithKey>): Promise<{ count: number; serials: string[] }> {
  const [devices, count] = await query.orderBy('device.serial').limit(500).getManyAndCount();
  return { count, serials: devices.map(({ serial }) => serial) };
}
