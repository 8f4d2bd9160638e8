import { Controller } from '@nestjs/common';
import type { Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { ShiftsService } from './shifts.service.js';

@Controller()
export class ShiftsController {
  constructor(private readonly shifts: ShiftsService) {}

  @Handles('listShifts')
  list(@Input() input: In<'listShifts'>): Out<'listShifts'> {
    return this.shifts.list(input);
  }

  @Handles('openShift')
  open(@Input() input: In<'openShift'>, @Who() caller: Caller): Out<'openShift'> {
    return this.shifts.open(caller, input);
  }

  @Handles('joinShift')
  join(@Input() input: In<'joinShift'>, @Who() caller: Caller): Out<'joinShift'> {
    return this.shifts.join(caller, input);
  }

  @Handles('endShift')
  end(@Input() input: In<'endShift'>, @Who() caller: Caller): Out<'endShift'> {
    return this.shifts.end(caller, input);
  }
}
