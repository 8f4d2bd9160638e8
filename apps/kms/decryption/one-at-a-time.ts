export interface Place {
  /** Waits until everyone who entered earlier has left. */
  enter(): Promise<void>;
  /** May be called without having entered. */
  leave(): void;
}

/** A lock within this process, for work that learns only part-way whether it needs one. */
export class OneAtATime {
  private lastOut = Promise.resolve();

  place(): Place {
    let leave: (() => void) | undefined;
    return {
      enter: () => {
        const earlier = this.lastOut;
        this.lastOut = new Promise((resolve) => (leave = resolve));
        return earlier;
      },
      leave: () => leave?.(),
    };
  }
}
