/** A queue for each owner, which take turns. An owner who sends more waits longer, and delays the others by one turn. */
export class FairQueue<Entry extends { weight: number }> {
  /** In the order of their next turns. */
  private readonly queues = new Map<string, Entry[]>();

  get isEmpty(): boolean {
    return this.queues.size === 0;
  }

  push(owner: string, entry: Entry): void {
    const queue = this.queues.get(owner);
    if (queue) queue.push(entry);
    else this.queues.set(owner, [entry]);
  }

  /** Entries that weigh at most this much together, or one that is heavier by itself. */
  take(mostWeight: number): Entry[] {
    const taken: Entry[] = [];
    let weight = 0;
    // A Map's iterator also visits what is added meanwhile, so this goes round until the queues are empty.
    for (const [owner, queue] of this.queues) {
      weight += queue[0]?.weight ?? 0;
      if (weight > mostWeight && taken.length > 0) break;
      taken.push(...queue.splice(0, 1));
      this.queues.delete(owner);
      if (queue.length > 0) this.queues.set(owner, queue);
    }
    return taken;
  }
}
