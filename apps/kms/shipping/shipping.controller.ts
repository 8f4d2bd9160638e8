import { Controller } from '@nestjs/common';
import type { Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { ShippingService } from './shipping.service.js';

@Controller()
export class ShippingController {
  constructor(private readonly shipping: ShippingService) {}

  @Handles('recordMovement')
  record(@Input() input: In<'recordMovement'>, @Who() caller: Caller): Out<'recordMovement'> {
    return this.shipping.record(caller, input);
  }

  @Handles('previewMovement')
  preview(@Input() input: In<'previewMovement'>, @Who() caller: Caller): Out<'previewMovement'> {
    return this.shipping.preview(caller, input);
  }

  @Handles('listMovements')
  listMovements(@Input() input: In<'listMovements'>): Out<'listMovements'> {
    return this.shipping.listMovements(input);
  }

  @Handles('listWhereabouts')
  listWhereabouts(@Input() input: In<'listWhereabouts'>): Out<'listWhereabouts'> {
    return this.shipping.listWhereabouts(input);
  }

  @Handles('listCartons')
  listCartons(@Input() input: In<'listCartons'>): Out<'listCartons'> {
    return this.shipping.listCartons(input);
  }

  @Handles('getCarton')
  getCarton(@Input() input: In<'getCarton'>): Out<'getCarton'> {
    return this.shipping.getCarton(input);
  }
}
