import { Controller } from '@nestjs/common';
import type { Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { FacilityService } from './facility.service.js';

@Controller()
export class FacilityController {
  constructor(private readonly facility: FacilityService) {}

  @Handles('getFacility')
  get(): Out<'getFacility'> {
    return this.facility.get();
  }

  @Handles('nameFacility')
  rename(@Input() { name }: In<'nameFacility'>, @Who() caller: Caller): Out<'nameFacility'> {
    return this.facility.rename(caller, name);
  }

  @Handles('setFullName')
  setFullName(@Input() input: In<'setFullName'>, @Who() caller: Caller): Out<'setFullName'> {
    return this.facility.setFullName(caller, input);
  }
}
