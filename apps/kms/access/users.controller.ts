import { Controller } from '@nestjs/common';
import type { Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { BindingsService } from './bindings.service.js';
import { UserResetsService } from './user-resets.service.js';
import { UsersService } from './users.service.js';

@Controller()
export class UsersController {
  constructor(
    private readonly users: UsersService,
    private readonly resets: UserResetsService,
    private readonly bindings: BindingsService,
  ) {}

  @Handles('listUsers')
  list(@Input() input: In<'listUsers'>): Out<'listUsers'> {
    return this.users.list(input);
  }

  @Handles('createUser')
  create(@Input() input: In<'createUser'>, @Who() caller: Caller): Out<'createUser'> {
    return this.users.create(caller, input);
  }

  @Handles('changeUser')
  change(@Input() input: In<'changeUser'>, @Who() caller: Caller): Out<'changeUser'> {
    return this.users.change(caller, input);
  }

  @Handles('resetUser')
  reset(@Input() input: In<'resetUser'>, @Who() caller: Caller): Out<'resetUser'> {
    return this.resets.request(caller, input);
  }

  @Handles('bindUser')
  bind(@Input() input: In<'bindUser'>, @Who() caller: Caller): Out<'bindUser'> {
    return this.bindings.bind(caller, input);
  }

  @Handles('unbindUser')
  unbind(@Input() input: In<'unbindUser'>, @Who() caller: Caller): Out<'unbindUser'> {
    return this.bindings.unbind(caller, input);
  }

  @Handles('disableUser')
  disable(@Input() input: In<'disableUser'>, @Who() caller: Caller): Out<'disableUser'> {
    return this.users.disable(caller, input);
  }
}
