import { Controller } from '@nestjs/common';
import type { Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { TokensService } from './tokens.service.js';

@Controller()
export class TokensController {
  constructor(private readonly tokens: TokensService) {}

  @Handles('listTokens')
  list(@Input() input: In<'listTokens'>, @Who() caller: Caller): Out<'listTokens'> {
    return this.tokens.list(caller, input);
  }

  @Handles('createToken')
  create(@Input() input: In<'createToken'>, @Who() caller: Caller): Out<'createToken'> {
    return this.tokens.create(caller, input);
  }

  @Handles('revokeToken')
  revoke(@Input() input: In<'revokeToken'>, @Who() caller: Caller): Out<'revokeToken'> {
    return this.tokens.revoke(caller, input);
  }
}
