import { hash } from 'node:crypto';

/** Choices that follow from a seed. */
export class Random {
  private drawn = 0;

  constructor(private readonly seed: string) {}

  bytes(length: number): Buffer {
    return hash('sha256', `${this.seed} ${this.drawn++}`, 'buffer').subarray(0, length);
  }

  below(limit: number): number {
    return Math.floor((this.bytes(4).readUInt32BE() / 2 ** 32) * limit);
  }

  chance(probability: number): boolean {
    return this.below(1e6) < probability * 1e6;
  }

  pick<T>(items: readonly T[]): T | undefined {
    return items[this.below(items.length)];
  }

  /** One of the newest items, so that operations keep meeting on the same few things. */
  recent<T>(items: readonly T[], count: number, wanted: (item: T) => unknown = () => true): T | undefined {
    return this.pick(items.slice(-count).filter(wanted));
  }
}
