import { Controller, Res } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import type { AnswerOf } from '#api';
import { actorOf, Handles, Input, type In, type Out } from '../http/routing.js';
import { readTicketCookie, setLoginCookie, setTicketCookie } from './cookie.js';
import { IdentityProvider } from './identity-provider.js';
import { SignOnsService, type Progress, type Visitor } from './sign-ons.service.js';

@Controller()
export class SignOnsController {
  constructor(
    private readonly signOns: SignOnsService,
    private readonly provider: IdentityProvider,
  ) {}

  @Handles('getSignOn')
  describe(): AnswerOf<'getSignOn'> {
    return { provider: this.provider.describe() };
  }

  @Handles('beginSignOn')
  async begin(@Input() input: In<'beginSignOn'>, @Res({ passthrough: true }) reply: FastifyReply): Out<'beginSignOn'> {
    const { url, ticket } = await this.signOns.begin(visitorOf(reply), input);
    if (!input.cookie) return { url, ticket };
    setTicketCookie(reply, ticket);
    return { url };
  }

  @Handles('finishSignOn')
  async finish(
    @Input() { response, ticket }: In<'finishSignOn'>,
    @Res({ passthrough: true }) reply: FastifyReply,
  ): Out<'finishSignOn'> {
    const visitor = visitorOf(reply, ticket);
    return handOver(reply, visitor, await this.signOns.finish(visitor, response));
  }

  @Handles('giveSignOnCode')
  async giveCode(
    @Input() { code, ticket }: In<'giveSignOnCode'>,
    @Res({ passthrough: true }) reply: FastifyReply,
  ): Out<'giveSignOnCode'> {
    const visitor = visitorOf(reply, ticket);
    return handOver(reply, visitor, await this.signOns.giveCode(visitor, code));
  }
}

function visitorOf({ request }: FastifyReply, ticket?: string): Visitor {
  const cookie = ticket === undefined;
  return { actor: actorOf(request), address: request.ip, cookie, ticket: ticket ?? readTicketCookie(request) };
}

/** A browser gets its secrets in cookies, where no script can read them. */
function handOver(reply: FastifyReply, { cookie }: Visitor, progress: Progress): AnswerOf<'finishSignOn'> {
  const { name, returnTo, session, ticket } = progress;
  const answer = { name, returnTo, login: session?.identity ?? null };
  if (!cookie) return { ...answer, ticket, token: session?.secret };
  setTicketCookie(reply, ticket ?? '');
  if (session) setLoginCookie(reply, session.secret);
  return answer;
}
