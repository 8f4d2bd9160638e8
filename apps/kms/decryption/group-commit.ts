import { setImmediate as nextRound } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { limits, type Decryption, type Reencryption } from '#api';
import { RateLimitsService } from '../access/rate-limits.service.js';
import type { Out } from '../http/routing.js';
import { MetricsService } from '../metrics/metrics.service.js';
import { Problem, unavailable } from '../problem.js';
import { Settings } from '../settings/settings.js';
import type { DecryptRequest, Outcome } from './attempt.js';
import { DecryptionService, MixedGroupOutdated } from './decryption.service.js';
import { FairQueue } from './fair-queue.js';

interface Waiting {
  request: DecryptRequest;
  weight: number;
  resolve: (outcomes: Outcome[]) => void;
  reject: (error: unknown) => void;
}

/** Requests that wait together, and the groups that are being made of them. */
class Lane {
  readonly queue = new FairQueue<Waiting>();
  weight = 0;
  groups = 0;

  constructor(readonly groupWeight: number) {}

  get groupsWanted(): number {
    return Math.min(mostGroups, 1 + Math.floor(this.weight / itemsForAnotherGroup));
  }

  /** Reads the sockets until no more requests are there. The first round may end before they are read at all. */
  async gather(): Promise<void> {
    await nextRound();
    for (let round = 0, before = -1; round < gatheringRounds && this.weight > before; round++) {
      before = this.weight;
      if (before >= this.groupWeight) return;
      await nextRound();
    }
  }
}

/** A request that weighs more than this many ordinary swipes waits apart, so that no payment is behind a batch. */
const lightWeight = 16;
const charactersInOrdinarySwipe = 1024;
/** When the queue is full, a merchant that has less than this share of it is still let in, until it is twice as long. */
const smallShare = 0.1;

/** Some groups are decrypted while another commits. More would only queue on the trail's lock. */
const mostGroups = 3;
/** A group's statements cost as much as tens of swipes, so a few swipes are quicker together than side by side. */
const itemsForAnotherGroup = 64;
const gatheringRounds = 4;

/**
 * Gathers the requests that arrive while the database is busy, so that they share one look-up and one commit.
 * Merchants take turns.
 */
@Injectable()
export class GroupCommit {
  private readonly light = new Lane(256);
  private readonly heavy = new Lane(limits.decryptItems);
  private items = 0;
  private readonly itemsOf = new Map<string, number>();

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
    await this.rates.charge(caller, Math.max(0, items.length - 1));
    const resultOf = (outcome: Outcome) =>
      outcome instanceof Problem ? { error: outcome.document(caller.requestId) } : (outcome as Decryption);
    return { results: (await this.submit(request)).map(resultOf) };
  }

  private async submit(request: DecryptRequest): Promise<Outcome[]> {
    const count = request.items.length;
    if (count === 0) return [];
    const merchant = merchantOf(request);
    const { decryptQueue } = this.settings;
    const isSmall = (this.itemsOf.get(merchant) ?? 0) + count <= decryptQueue * smallShare;
    if (this.items + count > (isSmall ? 2 : 1) * decryptQueue) {
      throw unavailable('overloaded', 'The service has more swipes waiting than it can take. Try again shortly.');
    }
    const weight = weightOf(request);
    const lane = weight > lightWeight ? this.heavy : this.light;
    const tally = (sign: 1 | -1) => {
      this.items += sign * count;
      this.itemsOf.set(merchant, (this.itemsOf.get(merchant) ?? 0) + sign * count);
      lane.weight += sign * weight;
    };
    tally(1);
    try {
      return await new Promise((resolve, reject) => {
        lane.queue.push(merchant, { request, weight, resolve, reject });
        if (lane.groups < lane.groupsWanted) void this.drain(lane);
      });
    } finally {
      tally(-1);
    }
  }

  private async drain(lane: Lane): Promise<void> {
    lane.groups++;
    while (!lane.queue.isEmpty && lane.groups <= lane.groupsWanted) {
      await lane.gather();
      const group = lane.queue.take(lane.groupWeight);
      if (group.length > 0) await this.settle(group);
    }
    lane.groups--;
  }

  private async settle(group: Waiting[]): Promise<void> {
    try {
      const outcomes = await this.decryption.decrypt(group.map(({ request }) => request));
      const refused = outcomes.filter((outcome) => outcome instanceof Problem).length;
      this.metrics.countDecryptions(outcomes.length - refused, refused);
      for (const { request, resolve } of group) resolve(outcomes.splice(0, request.items.length));
    } catch (error) {
      if (error instanceof MixedGroupOutdated) {
        for (const merchant of new Set(group.map(({ request }) => merchantOf(request)))) {
          await this.settle(group.filter(({ request }) => merchantOf(request) === merchant));
        }
      } else for (const { reject } of group) reject(error);
    }
  }
}

const merchantOf = ({ caller }: DecryptRequest) => caller.merchant ?? '';

/** In ordinary swipes. The items have not been checked yet. */
function weightOf({ items }: DecryptRequest): number {
  let weight = 0;
  for (const item of items) {
    const { payload, ciphertext = payload } = (item ?? {}) as Record<string, unknown>;
    weight += typeof ciphertext === 'string' ? Math.ceil(ciphertext.length / charactersInOrdinarySwipe) || 1 : 1;
  }
  return weight;
}
