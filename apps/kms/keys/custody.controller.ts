import { Controller } from '@nestjs/common';
import type { Status } from '#api';
import type { Actor, Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { AutoUnsealService } from './auto-unseal.service.js';
import { CustodyMigrationService } from './custody-migration.service.js';
import { SealingService } from './sealing.service.js';

@Controller()
export class CustodyController {
  constructor(
    private readonly sealing: SealingService,
    private readonly autoUnseal: AutoUnsealService,
    private readonly migration: CustodyMigrationService,
  ) {}

  @Handles('status')
  status(): Status {
    return this.sealing.status();
  }

  @Handles('unseal')
  unseal(@Input() input: In<'unseal'>, @Who() anonymous: Actor): Out<'unseal'> {
    return this.sealing.unseal(anonymous, input);
  }

  @Handles('seal')
  seal(@Input() input: In<'seal'>, @Who() caller: Caller): Out<'seal'> {
    return this.sealing.seal(caller, input);
  }

  @Handles('migrateCustody')
  async migrate(@Input() { without }: In<'migrateCustody'>, @Who() caller: Caller): Out<'migrateCustody'> {
    return { approval: await this.migration.request(caller, without) };
  }

  @Handles('enableAutoUnseal')
  async enableAutoUnseal(@Who() caller: Caller): Out<'enableAutoUnseal'> {
    return { approval: await this.autoUnseal.request(caller) };
  }

  @Handles('disableAutoUnseal')
  disableAutoUnseal(@Input() { reason }: In<'disableAutoUnseal'>, @Who() caller: Caller): Out<'disableAutoUnseal'> {
    return this.autoUnseal.disable(caller, reason);
  }
}
