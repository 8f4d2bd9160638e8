const turnMilliseconds = 1;

/** One loop goes on in each round of the event loop, so a request waits for one turn however many loops there are. */
const waiting: (() => void)[] = [];

function giveTurn(): void {
  waiting.shift()?.();
  if (waiting.length > 0) setImmediate(giveTurn);
}

/** Lets a long loop share the thread: other requests are served between its turns. */
export class Turn {
  private began = performance.now();

  get isOver(): boolean {
    return performance.now() - this.began > turnMilliseconds;
  }

  async next(): Promise<void> {
    await new Promise<void>((resolve) => waiting.push(resolve) === 1 && setImmediate(giveTurn));
    this.restart();
  }

  /** Call it after waiting for anything else. */
  restart(): void {
    this.began = performance.now();
  }
}
