import { Controller } from '@nestjs/common';
import type { Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { ClonesService } from '../keys/clones.service.js';
import { PolicyService } from './policy.service.js';

@Controller()
export class PolicyController {
  constructor(
    private readonly policy: PolicyService,
    private readonly clones: ClonesService,
  ) {}

  @Handles('getPolicy')
  get(): Out<'getPolicy'> {
    return this.policy.show();
  }

  @Handles('setPolicyControl')
  async set(@Input() { control, on }: In<'setPolicyControl'>, @Who() caller: Caller): Out<'setPolicyControl'> {
    const approval = await this.policy.set(caller, control, on);
    return { ...(await this.policy.show()), approval };
  }

  @Handles('confirmClone')
  async confirmClone(@Input() { name, clone }: In<'confirmClone'>, @Who() caller: Caller): Out<'confirmClone'> {
    return { approval: await this.clones.confirm(caller, name, clone) };
  }
}
