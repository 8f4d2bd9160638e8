import assert from 'node:assert/strict';
import { Installation, openBatch, seedInstallation, type Replica } from '../rig/installation.js';
import { provision } from '../rig/provision.js';
import { Random } from '../rig/random.js';
import { note } from '../rig/script.js';
import { serialOf, swipeOf, type Swipe } from './devices.js';
import { fleetBatch, seed, type Size } from './seed.js';

export const sizes = {
  small: { devices: 10_000, events: 100_000 },
  large: { devices: 100_000, events: 1_000_000 },
} satisfies Record<string, Size>;

/** An installation with many devices on record and a long trail. */
export class Fleet {
  private static readonly made: Partial<Record<keyof typeof sizes, Fleet>> = {};
  private readonly random = new Random('swipes');
  private readonly used = new Set<number>();

  private constructor(
    readonly installation: Installation,
    readonly size: Size,
    /** The merchant's. */
    readonly token: string,
  ) {}

  /** Each size is seeded once, for all the suites that use it. */
  static async of(name: keyof typeof sizes): Promise<Fleet> {
    return (Fleet.made[name] ??= await Fleet.create(sizes[name]));
  }

  private static async create(size: Size): Promise<Fleet> {
    note(`  seeding ${size.devices} devices and ${size.events} events`);
    const installation = await Installation.create();
    const replica = await installation.serve();
    const token = await seedInstallation(replica.staff);
    const serials = Array.from({ length: size.devices }, (_, at) => serialOf(at));
    await openBatch(replica.staff, fleetBatch, ['MODEL001', ...serials]);
    await provision(installation, replica, fleetBatch, ['MODEL001']);
    await replica.program.stop();
    await seed(installation, 'MODEL001', size);
    return new Fleet(installation, size, token);
  }

  /** A fresh service, so that its peak memory is that of this work alone. */
  async serving<T>(work: (replica: Replica) => Promise<T>): Promise<T> {
    const replica = await this.installation.serve();
    const result = await work(replica);
    assert.equal(await replica.program.stop(), 0, replica.program.exitReport);
    return result;
  }

  /** From devices picked evenly at random, each with a KSN that is new: the trail was seeded with even counters. */
  swipes(count: number): Swipe[] {
    const swipes: Swipe[] = [];
    while (swipes.length < count) {
      const [device, counter] = [this.random.below(this.size.devices), this.random.counter(20)];
      const id = device * 2 ** 21 + counter;
      if (counter % 2 === 0 || this.used.has(id)) continue;
      this.used.add(id);
      swipes.push(swipeOf(device, counter));
    }
    return swipes;
  }
}
