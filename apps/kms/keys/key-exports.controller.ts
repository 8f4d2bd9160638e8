import { Controller } from '@nestjs/common';
import type { Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { KeyExportsService } from './key-exports.service.js';

@Controller()
export class KeyExportsController {
  constructor(private readonly keyExports: KeyExportsService) {}

  @Handles('exportKey')
  async export(@Input() input: In<'exportKey'>, @Who() caller: Caller): Out<'exportKey'> {
    return { approval: await this.keyExports.export(caller, input) };
  }

  @Handles('exportInitialKey')
  async exportInitialKey(@Input() input: In<'exportInitialKey'>, @Who() caller: Caller): Out<'exportInitialKey'> {
    return { approval: await this.keyExports.exportInitialKey(caller, input) };
  }
}
