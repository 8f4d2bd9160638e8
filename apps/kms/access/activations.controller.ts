import { Controller } from '@nestjs/common';
import type { Actor } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { ActivationsService } from './activations.service.js';

@Controller()
export class ActivationsController {
  constructor(private readonly activations: ActivationsService) {}

  @Handles('beginActivation')
  begin(@Input() input: In<'beginActivation'>, @Who() anonymous: Actor): Out<'beginActivation'> {
    return this.activations.begin(anonymous, input);
  }

  @Handles('finishActivation')
  finish(@Input() input: In<'finishActivation'>, @Who() anonymous: Actor): Out<'finishActivation'> {
    return this.activations.finish(anonymous, input);
  }
}
