import { Controller } from '@nestjs/common';
import type { Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { KeyAccessService } from './key-access.service.js';
import { KeyDestructionService } from './key-destruction.service.js';
import { KeyStatesService } from './key-states.service.js';
import { KeysService } from './keys.service.js';
import { KsnClaimsService } from './ksn-claims.service.js';
import { PendingKeysService } from './pending-keys.service.js';

@Controller()
export class KeysController {
  constructor(
    private readonly keys: KeysService,
    private readonly pending: PendingKeysService,
    private readonly access: KeyAccessService,
    private readonly states: KeyStatesService,
    private readonly destruction: KeyDestructionService,
    private readonly claims: KsnClaimsService,
  ) {}

  @Handles('listKeys')
  list(@Input() paging: In<'listKeys'>): Out<'listKeys'> {
    return this.keys.list(paging);
  }

  @Handles('getKey')
  get(@Input() { name }: In<'getKey'>): Out<'getKey'> {
    return this.keys.get(name);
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
    return this.states.restrict(caller, name, state, reason);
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
  cancelDestruction(
    @Input() { name, reason }: In<'cancelKeyDestruction'>,
    @Who() caller: Caller,
  ): Out<'cancelKeyDestruction'> {
    return this.destruction.cancel(caller, name, reason);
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
