import { Injectable } from '@nestjs/common';
import type { Caller } from '../http/caller.js';
import { RateLimiter } from '../http/rate-limiter.js';

/** Holds each token and login to its rate limit, on this replica. */
@Injectable()
export class RateLimitsService {
  private readonly limiter = new RateLimiter(1);

  /** Throws 429 if the caller is over its limit. */
  admit({ id, rateLimit }: Caller): void {
    if (rateLimit !== null) this.limiter.take(id, rateLimit);
  }

  /** Counts a batch's further items against the caller's rate. */
  charge({ id, rateLimit }: Caller, items: number): void {
    if (rateLimit !== null) this.limiter.charge(id, rateLimit, items);
  }
}
