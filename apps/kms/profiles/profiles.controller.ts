import { Controller } from '@nestjs/common';
import type { Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { CaKeySetsService } from './ca-key-sets.service.js';
import { ProfilesService } from './profiles.service.js';

@Controller()
export class ProfilesController {
  constructor(
    private readonly profiles: ProfilesService,
    private readonly caKeySets: CaKeySetsService,
  ) {}

  @Handles('listProfiles')
  list(@Input() input: In<'listProfiles'>): Out<'listProfiles'> {
    return this.profiles.list(input);
  }

  @Handles('getProfile')
  get(@Input() input: In<'getProfile'>): Out<'getProfile'> {
    return this.profiles.get(input);
  }

  @Handles('applyProfile')
  apply(@Input() input: In<'applyProfile'>, @Who() caller: Caller): Out<'applyProfile'> {
    return this.profiles.apply(caller, input);
  }

  @Handles('listCaKeySets')
  listCaKeySets(@Input() input: In<'listCaKeySets'>): Out<'listCaKeySets'> {
    return this.caKeySets.list(input);
  }

  @Handles('importCaKeys')
  importCaKeys(@Input() input: In<'importCaKeys'>, @Who() caller: Caller): Out<'importCaKeys'> {
    return this.caKeySets.import(caller, input);
  }
}
