import { Controller } from '@nestjs/common';
import type { Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { MacsService } from './macs.service.js';

@Controller()
export class MacsController {
  constructor(private readonly macs: MacsService) {}

  @Handles('verifyMac')
  verify(@Input() input: In<'verifyMac'>, @Who() caller: Caller): Out<'verifyMac'> {
    return this.macs.verify(caller, input);
  }

  @Handles('generateMac')
  generate(@Input() input: In<'generateMac'>, @Who() caller: Caller): Out<'generateMac'> {
    return this.macs.generate(caller, input);
  }
}
