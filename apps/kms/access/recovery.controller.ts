import { Controller } from '@nestjs/common';
import type { Actor, Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { RecoveryService } from './recovery.service.js';

@Controller()
export class RecoveryController {
  constructor(private readonly recovery: RecoveryService) {}

  @Handles('recoverWithCustodians')
  withCustodians(@Input() input: In<'recoverWithCustodians'>, @Who() caller: Caller): Out<'recoverWithCustodians'> {
    return this.recovery.withCustodians(caller, input);
  }

  @Handles('recoverWithShare')
  withShare(@Input() input: In<'recoverWithShare'>, @Who() anonymous: Actor): Out<'recoverWithShare'> {
    return this.recovery.withShare(anonymous, input);
  }
}
