import { Controller, Req, Res } from '@nestjs/common';
import type { FastifyReply, FastifyRequest } from 'fastify';
import type { Identity } from '#api';
import { identityOf, type Actor, type Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { AuthenticationService } from './authentication.service.js';
import { setLoginCookie } from './cookie.js';
import { LoginsService } from './logins.service.js';

@Controller()
export class LoginsController {
  constructor(
    private readonly logins: LoginsService,
    private readonly authentication: AuthenticationService,
  ) {}

  @Handles('login')
  async login(
    @Input() input: In<'login'>,
    @Who() anonymous: Actor,
    @Res({ passthrough: true }) reply: FastifyReply,
  ): Out<'login'> {
    const { secret, identity } = await this.logins.login(anonymous, input, reply.request.ip);
    if (input.cookie) setLoginCookie(reply, secret);
    return { ...identity, token: input.cookie ? undefined : secret };
  }

  @Handles('logout')
  async logout(@Who() caller: Caller, @Res({ passthrough: true }) reply: FastifyReply): Out<'logout'> {
    await this.logins.logout(caller);
    setLoginCookie(reply, '');
    return { ok: true };
  }

  @Handles('getBrowserLogin')
  async browserLogin(@Req() request: FastifyRequest): Out<'getBrowserLogin'> {
    const caller = await this.authentication.browserLogin(request);
    return { login: caller ? identityOf(caller) : null };
  }

  @Handles('whoAmI')
  whoAmI(@Who() caller: Caller): Identity {
    return identityOf(caller);
  }

  @Handles('createLoginLink')
  createLink(@Who() caller: Caller): Out<'createLoginLink'> {
    return this.logins.createLink(caller);
  }

  @Handles('useLoginLink')
  async useLink(
    @Input() { code }: In<'useLoginLink'>,
    @Who() anonymous: Actor,
    @Res({ passthrough: true }) reply: FastifyReply,
  ): Out<'useLoginLink'> {
    const { secret, identity } = await this.logins.useLink(anonymous, code);
    setLoginCookie(reply, secret);
    return identity;
  }
}
