import { Controller } from '@nestjs/common';
import type { Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { KeyCreationService } from './key-creation.service.js';

@Controller()
export class KeyCreationController {
  constructor(private readonly creation: KeyCreationService) {}

  @Handles('generateKey')
  generate(@Input() input: In<'generateKey'>, @Who() caller: Caller): Out<'generateKey'> {
    return this.creation.generate(caller, input);
  }

  @Handles('importKey')
  import(@Input() input: In<'importKey'>, @Who() caller: Caller): Out<'importKey'> {
    return this.creation.import(caller, input);
  }

  @Handles('importKeyBlock')
  importBlock(@Input() input: In<'importKeyBlock'>, @Who() caller: Caller): Out<'importKeyBlock'> {
    return this.creation.importBlock(caller, input);
  }
}
