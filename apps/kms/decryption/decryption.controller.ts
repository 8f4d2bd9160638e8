import { Body, Controller, Headers, Res } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import type { Caller } from '../http/caller.js';
import { Handles, Input, Who, type In } from '../http/routing.js';
import { Turn } from '../turn.js';
import { GroupCommit } from './group-commit.js';

const RetryKey = () => Headers('idempotency-key');

const resultsAtOnce = 100;

/** The JSON of a batch's answer, written in turns. */
async function answerOf(results: unknown[]): Promise<Buffer> {
  const turn = new Turn();
  const pieces: Buffer[] = [];
  for (let at = 0; at < results.length; at += resultsAtOnce) {
    if (turn.isOver) await turn.next();
    pieces.push(Buffer.from((at > 0 ? ',' : '') + JSON.stringify(results.slice(at, at + resultsAtOnce)).slice(1, -1)));
  }
  return Buffer.concat([Buffer.from('{"results":['), ...pieces, Buffer.from(']}')]);
}

/**
 * These handlers send their own answers. When Nest sends one, it keeps the request in a WeakMap, which makes every
 * request outlive the young generation's collections and doubles their pauses.
 */
@Controller()
export class DecryptionController {
  constructor(private readonly groups: GroupCommit) {}

  /** The body is checked as a batch's items are, so that a malformed swipe has its event too. */
  @Handles('decrypt')
  async decrypt(
    @Body() item: unknown,
    @Who() caller: Caller,
    @Res() reply: FastifyReply,
    @RetryKey() idempotencyKey?: string,
  ): Promise<void> {
    void reply.send(await this.groups.decryptOne({ caller, items: [item], idempotencyKey }));
  }

  @Handles('decryptBatch')
  async decryptBatch(
    @Input() { items }: In<'decryptBatch'>,
    @Who() caller: Caller,
    @Res() reply: FastifyReply,
    @RetryKey() idempotencyKey?: string,
  ): Promise<void> {
    const { results } = await this.groups.decryptBatch({ caller, items, idempotencyKey });
    void reply.type('application/json; charset=utf-8').send(await answerOf(results));
  }

  @Handles('reencrypt')
  async reencrypt(
    @Input() { to, content, ...item }: In<'reencrypt'>,
    @Who() caller: Caller,
    @Res() reply: FastifyReply,
    @RetryKey() idempotencyKey?: string,
  ): Promise<void> {
    void reply.send(await this.groups.decryptOne({ caller, items: [item], idempotencyKey, passOn: { to, content } }));
  }
}
