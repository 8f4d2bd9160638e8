import { addAbortListener } from 'node:events';
import { Failure } from './failure.js';

export const interrupted = () => new Failure('interrupted', 'Interrupted.');

/** One Ctrl-C can arrive twice, from the terminal and again from npm, so only a later one forces an exit. */
const forceQuitAfterMs = 3000;

const stop = new AbortController();
let graceful = false;
let askedAt = 0;

/** `quit` ends the process, unless the command has taken the `stopSignal` and is still winding down. */
export function watchSignals(quit: () => void): void {
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
    process.on(signal, () => {
      askedAt ||= Date.now();
      if (!graceful || (signal === 'SIGINT' && Date.now() - askedAt > forceQuitAfterMs)) quit();
      else stop.abort();
    });
  }
}

/** From this call on, a signal asks the command to stop instead of ending the process. */
export function stopSignal(): AbortSignal {
  graceful = true;
  return stop.signal;
}

export function stopped(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal.aborted) resolve();
    else signal.addEventListener('abort', () => resolve(), { once: true });
  });
}

/** Passes items on until the signal, which also ends a wait for the next one. */
export async function* untilStopped<Item>(items: AsyncIterable<Item>, signal: AbortSignal): AsyncGenerator<Item> {
  const source = items[Symbol.asyncIterator]();
  while (!signal.aborted) {
    const next = await new Promise<IteratorResult<Item> | void>((resolve, reject) => {
      const listener = addAbortListener(signal, () => resolve());
      void source.next().then(resolve, reject).finally(listener[Symbol.dispose]);
    });
    if (next?.done) return;
    if (next) yield next.value;
  }
  throw interrupted();
}
