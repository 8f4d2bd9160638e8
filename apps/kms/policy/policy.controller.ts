import { Controller } from '@nestjs/common';
import type { Caller } from '../access/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { Clones } from './clones.js';
import { RoomPolicy } from './room-policy.js';

@Controller()
export class PolicyController {
  constructor(
    private readonly policy: RoomPolicy,
    private readonly clones: Clones,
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
