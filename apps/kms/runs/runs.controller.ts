import { Controller } from '@nestjs/common';
import type { Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { PlansService } from './plans.service.js';
import { StationRequestsService } from './station-requests.service.js';

@Controller()
export class RunsController {
  constructor(
    private readonly requests: StationRequestsService,
    private readonly plans: PlansService,
  ) {}

  @Handles('openRun')
  open(@Input() input: In<'openRun'>, @Who() caller: Caller): Out<'openRun'> {
    return this.requests.open(caller, input);
  }

  @Handles('getRunModel')
  model(@Input() input: In<'getRunModel'>): Out<'getRunModel'> {
    return this.requests.model(input);
  }

  @Handles('openQualification')
  qualify(@Input() input: In<'openQualification'>, @Who() caller: Caller): Out<'openQualification'> {
    return this.requests.qualify(caller, input);
  }

  @Handles('advanceRun')
  advance(@Input() input: In<'advanceRun'>, @Who() caller: Caller): Out<'advanceRun'> {
    return this.requests.advance(caller, input);
  }

  @Handles('abortRun')
  abort(@Input() input: In<'abortRun'>, @Who() caller: Caller): Out<'abortRun'> {
    return this.requests.abort(caller, input);
  }

  @Handles('planProfile')
  plan(@Input() input: In<'planProfile'>): Out<'planProfile'> {
    return this.plans.plan(input);
  }
}
