import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { LRUCache } from 'lru-cache';
import { Trail } from '../audit/trail.js';
import type { ReadRepository } from '../database/access.js';
import { MerchantRecord } from '../database/entities/merchant.entity.js';
import type { Caller } from '../http/caller.js';
import { RateLimiter } from '../http/rate-limiter.js';
import { second } from '../time.js';

/** Holds each token and login to its rate limit, and each merchant to its quota, on this replica. */
@Injectable()
export class RateLimitsService {
  private readonly callers = new RateLimiter(1);
  private readonly merchantRates = new RateLimiter(1);
  /** Zero stands for no quota. A change on another replica is seen when the entry expires. */
  private readonly quotas = new LRUCache<string, number>({ max: 10_000, ttl: 5 * second });

  constructor(
    @InjectRepository(MerchantRecord) private readonly merchants: ReadRepository<MerchantRecord>,
    trail: Trail,
  ) {
    trail.on('cachesInvalidated', () => this.quotas.clear());
  }

  /** Throws 429 if the caller is over its limit, or its merchant over its quota. */
  async admit({ id, rateLimit, merchant }: Caller): Promise<void> {
    if (rateLimit !== null) this.callers.take(id, rateLimit);
    if (merchant === null) return;
    const quota = this.quotas.get(merchant) ?? (await this.readQuota(merchant));
    if (quota) this.merchantRates.take(merchant, quota);
  }

  /** Counts a batch's further items. */
  async charge({ id, rateLimit, merchant }: Caller, items: number): Promise<void> {
    if (rateLimit !== null) this.callers.charge(id, rateLimit, items);
    if (merchant === null) return;
    const quota = this.quotas.get(merchant) ?? (await this.readQuota(merchant));
    if (quota) this.merchantRates.charge(merchant, quota, items);
  }

  private async readQuota(name: string): Promise<number> {
    const quota = (await this.merchants.findOneBy({ name }))?.quota ?? 0;
    this.quotas.set(name, quota);
    return quota;
  }
}
