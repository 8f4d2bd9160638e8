import { Body, Controller, Headers, Res } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import type { Decryption } from '#api';
import { RateLimitsService } from '../access/rate-limits.service.js';
import type { Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { Problem } from '../problem.js';
import type { DecryptRequest, Outcome } from './attempt.js';
import { GroupCommit } from './group-commit.js';

const RetryKey = () => Headers('idempotency-key');

/**
 * These handlers send their own answers. When Nest sends one, it keeps the request in a WeakMap, which makes every
 * request outlive the young generation's collections and doubles their pauses.
 */
@Controller()
export class DecryptionController {
  constructor(
    private readonly groups: GroupCommit,
    private readonly rates: RateLimitsService,
  ) {}

  /** The body is checked as a batch's items are, so that a malformed swipe has its event too. */
  @Handles('decrypt')
  decrypt(
    @Body() item: unknown,
    @Who() caller: Caller,
    @Res() reply: FastifyReply,
    @RetryKey() idempotencyKey?: string,
  ): Promise<void> {
    return this.single({ caller, items: [item], idempotencyKey }, reply);
  }

  @Handles('decryptBatch')
  async decryptBatch(
    @Input() { items }: In<'decryptBatch'>,
    @Who() caller: Caller,
    @Res() reply: FastifyReply,
    @RetryKey() idempotencyKey?: string,
  ): Promise<void> {
    this.rates.charge(caller, Math.max(0, items.length - 1));
    const outcomes = await this.groups.submit({ caller, items, idempotencyKey });
    const resultOf = (outcome: Outcome) =>
      outcome instanceof Problem ? { error: outcome.document(caller.requestId) } : (outcome as Decryption);
    void reply.send({ results: outcomes.map(resultOf) } satisfies Awaited<Out<'decryptBatch'>>);
  }

  @Handles('reencrypt')
  reencrypt(
    @Input() { to, content, ...item }: In<'reencrypt'>,
    @Who() caller: Caller,
    @Res() reply: FastifyReply,
    @RetryKey() idempotencyKey?: string,
  ): Promise<void> {
    return this.single({ caller, items: [item], idempotencyKey, passOn: { to, content } }, reply);
  }

  private async single(request: DecryptRequest, reply: FastifyReply): Promise<void> {
    const [outcome] = await this.groups.submit(request);
    if (outcome === undefined || outcome instanceof Problem) throw outcome ?? new Error('An item had no outcome.');
    void reply.send(outcome);
  }
}
