import { Controller } from '@nestjs/common';
import type { Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { MerchantsService } from './merchants.service.js';

@Controller()
export class MerchantsController {
  constructor(private readonly merchants: MerchantsService) {}

  @Handles('listMerchants')
  list(@Input() input: In<'listMerchants'>): Out<'listMerchants'> {
    return this.merchants.list(input);
  }

  @Handles('createMerchant')
  create(@Input() input: In<'createMerchant'>, @Who() caller: Caller): Out<'createMerchant'> {
    return this.merchants.create(caller, input);
  }

  @Handles('changeMerchant')
  change(@Input() input: In<'changeMerchant'>, @Who() caller: Caller): Out<'changeMerchant'> {
    return this.merchants.change(caller, input);
  }
}
