import { Controller } from '@nestjs/common';
import type { Status } from '#api';
import type { Actor, Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { SealingService } from './sealing.service.js';

@Controller()
export class CustodyController {
  constructor(private readonly sealing: SealingService) {}

  @Handles('status')
  status(): Status {
    return this.sealing.status();
  }

  @Handles('unseal')
  unseal(@Input() input: In<'unseal'>, @Who() anonymous: Actor): Out<'unseal'> {
    return this.sealing.unseal(anonymous, input);
  }

  @Handles('seal')
  seal(@Input() input: In<'seal'>, @Who() caller: Caller): Out<'seal'> {
    return this.sealing.seal(caller, input);
  }
}
