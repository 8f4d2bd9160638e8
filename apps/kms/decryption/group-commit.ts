import { Injectable } from '@nestjs/common';
import { limits, type Decryption, type Reencryption } from '#api';
import { RateLimitsService } from '../access/rate-limits.service.js';
import type { Out } from '../http/routing.js';
import { MetricsService } from '../metrics/metrics.service.js';
import { Problem, unavailable } from '../problem.js';
import { Settings } from '../settings/settings.js';
import type { DecryptRequest, Outcome } from './attempt.js';
import { DecryptionService } from './decryption.service.js';

interface Waiting {
  request: DecryptRequest;
  resolve: (outcomes: Outcome[]) => void;
  reject: (error: unknown) => void;
}

/** Some groups are decrypted while another commits. More would only queue on the trail's lock. */
const mostGroups = 3;
/** A group's statements cost as much as tens of swipes, so a few swipes are quicker together than side by side. */
const itemsForAnotherGroup = 64;

/** Gathers the requests that arrive while the database is busy, so that they share one look-up and one commit. */
@Injectable()
export class GroupCommit {
  private readonly queue: Waiting[] = [];
  private items = 0;
  private groups = 0;

  constructor(
    private readonly decryption: DecryptionService,
    private readonly settings: Settings,
    private readonly metrics: MetricsService,
    private readonly rates: RateLimitsService,
  ) {}

  async decryptOne(request: DecryptRequest): Promise<Decryption | Reencryption> {
    const [outcome] = await this.submit(request);
    if (outcome === undefined || outcome instanceof Problem) throw outcome ?? new Error('An item had no outcome.');
    return outcome;
  }

  /** The request itself has paid for one item of the caller's rate. */
  async decryptBatch(request: DecryptRequest): Out<'decryptBatch'> {
    const { caller, items } = request;
    this.rates.charge(caller, Math.max(0, items.length - 1));
    const resultOf = (outcome: Outcome) =>
      outcome instanceof Problem ? { error: outcome.document(caller.requestId) } : (outcome as Decryption);
    return { results: (await this.submit(request)).map(resultOf) };
  }

  private async submit(request: DecryptRequest): Promise<Outcome[]> {
    const count = request.items.length;
    if (count === 0) return [];
    if (this.items + count > this.settings.decryptQueue) {
      throw unavailable('overloaded', 'The service has more swipes waiting than it can take. Try again shortly.');
    }
    this.items += count;
    try {
      return await new Promise((resolve, reject) => {
        this.queue.push({ request, resolve, reject });
        if (this.groups < this.groupsWanted) void this.drain();
      });
    } finally {
      this.items -= count;
    }
  }

  private get groupsWanted(): number {
    return Math.min(mostGroups, 1 + Math.floor(this.items / itemsForAnotherGroup));
  }

  private async drain(): Promise<void> {
    this.groups++;
    while (this.queue.length > 0 && this.groups <= this.groupsWanted) {
      // Requests that are already in the socket buffers join this group.
      await new Promise(setImmediate);
      let size = 0;
      const full = this.queue.findIndex(({ request }) => (size += request.items.length) > limits.decryptItems);
      const group = this.queue.splice(0, full < 0 ? Infinity : full);
      if (group.length > 0) await this.settle(group);
    }
    this.groups--;
  }

  private async settle(group: Waiting[]): Promise<void> {
    try {
      const outcomes = await this.decryption.decrypt(group.map(({ request }) => request));
      const refused = outcomes.filter((outcome) => outcome instanceof Problem).length;
      this.metrics.countDecryptions(outcomes.length - refused, refused);
      for (const { request, resolve } of group) resolve(outcomes.splice(0, request.items.length));
    } catch (error) {
      for (const { reject } of group) reject(error);
    }
  }
}
