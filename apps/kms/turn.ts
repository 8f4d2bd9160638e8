import { setImmediate as nextTurn } from 'node:timers/promises';

const turnMilliseconds = 4;

/** Lets a long loop share the thread: other requests are served between its turns. */
export class Turn {
  private began = performance.now();

  get isOver(): boolean {
    return performance.now() - this.began > turnMilliseconds;
  }

  async next(): Promise<void> {
    await nextTurn();
    this.restart();
  }

  /** Call it after waiting for anything else. */
  restart(): void {
    this.began = performance.now();
  }
}
