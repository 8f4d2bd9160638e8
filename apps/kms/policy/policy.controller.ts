import { Controller } from '@nestjs/common';
import type { Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { PolicyService } from './policy.service.js';

@Controller()
export class PolicyController {
  constructor(private readonly policy: PolicyService) {}

  @Handles('getPolicy')
  get(): Out<'getPolicy'> {
    return this.policy.show();
  }

  @Handles('setPolicyControl')
  set(@Input() { control, on }: In<'setPolicyControl'>, @Who() caller: Caller): Out<'setPolicyControl'> {
    return this.policy.set(caller, control, on);
  }
}
