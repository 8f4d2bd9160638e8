import { Controller } from '@nestjs/common';
import { Database } from '../database/database.js';
import { KeyRecord } from '../database/entities/key.entity.js';
import { paginate } from '../database/paging.js';
import type { Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { KeyAccess } from './key-access.js';
import { KeyDestruction } from './key-destruction.js';
import { KeyStates } from './key-states.js';
import { findKey, keyView } from './keys.js';
import { KsnClaims } from './ksn-claims.js';
import { PendingKeys } from './pending-keys.js';

/** A key's life after it is made. */
@Controller()
export class KeysController {
  constructor(
    private readonly database: Database,
    private readonly pending: PendingKeys,
    private readonly access: KeyAccess,
    private readonly states: KeyStates,
    private readonly destruction: KeyDestruction,
    private readonly claims: KsnClaims,
  ) {}

  @Handles('listKeys')
  list(@Input() paging: In<'listKeys'>): Out<'listKeys'> {
    return paginate(this.database.db.createQueryBuilder(KeyRecord, 'k'), 'name', paging, keyView);
  }

  @Handles('getKey')
  async get(@Input() { name }: In<'getKey'>): Out<'getKey'> {
    return keyView(await findKey(this.database.db, name));
  }

  @Handles('requestKeyAgain')
  requestAgain(@Input() { name }: In<'requestKeyAgain'>, @Who() caller: Caller): Out<'requestKeyAgain'> {
    return this.pending.askAgain(caller, name);
  }

  @Handles('discardKey')
  async discard(@Input() { name, reason }: In<'discardKey'>, @Who() caller: Caller): Out<'discardKey'> {
    await this.pending.discard(caller, name, reason);
    return { ok: true };
  }

  @Handles('setKeyGrants')
  setGrants(@Input() { name, grants }: In<'setKeyGrants'>, @Who() caller: Caller): Out<'setKeyGrants'> {
    return this.access.setGrants(caller, name, grants);
  }

  @Handles('assignKey')
  assign(@Input() { name, merchant }: In<'assignKey'>, @Who() caller: Caller): Out<'assignKey'> {
    return this.access.assign(caller, name, merchant);
  }

  @Handles('unassignKey')
  unassign(@Input() { name, merchant, reason }: In<'unassignKey'>, @Who() caller: Caller): Out<'unassignKey'> {
    return this.access.unassign(caller, name, merchant, reason);
  }

  @Handles('setKeyState')
  setState(@Input() { name, state, reason }: In<'setKeyState'>, @Who() caller: Caller): Out<'setKeyState'> {
    return this.states.withdraw(caller, name, state, reason);
  }

  @Handles('resumeKey')
  resume(@Input() { name, reason }: In<'resumeKey'>, @Who() caller: Caller): Out<'resumeKey'> {
    return this.states.resume(caller, name, reason);
  }

  @Handles('destroyKey')
  destroy(@Input() { name, reason }: In<'destroyKey'>, @Who() caller: Caller): Out<'destroyKey'> {
    return this.destruction.request(caller, name, reason);
  }

  @Handles('cancelKeyDestruction')
  keep(@Input() { name, reason }: In<'cancelKeyDestruction'>, @Who() caller: Caller): Out<'cancelKeyDestruction'> {
    return this.destruction.callOff(caller, name, reason);
  }

  @Handles('getKsn')
  getKsn(@Input() { ksn }: In<'getKsn'>): Out<'getKsn'> {
    return this.claims.lookUp(ksn);
  }

  @Handles('releaseKsn')
  async releaseKsn(@Input() { ksn, reason }: In<'releaseKsn'>, @Who() caller: Caller): Out<'releaseKsn'> {
    return { approval: await this.claims.release(caller, ksn, reason) };
  }
}
