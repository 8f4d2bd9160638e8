import { on } from 'node:events';
import { Worker } from 'node:worker_threads';
import { Problem, unavailable } from './problem.js';

type Work<Argument, Input, Output> = (argument: Argument, input: AsyncIterable<Input>) => AsyncIterable<Output>;

/** An error cannot cross between threads with its class or its own fields. */
export type Failure = Pick<Error, 'name' | 'message' | 'stack'> & { code?: string; status?: number };

export type FromThread = { wants: 'input' } | { output: IteratorResult<unknown> } | { failure: Failure };
export type ToThread = { wants: 'output' } | { input: IteratorResult<unknown> };

const threadsForEachTask = 2;
const mostWaiting = 16;

/**
 * Work that would keep the serving thread from swipes. Each run has a thread of its own, which loads the module at `url`:
 * that module must export one task, and should import little. Values are copied, so a Buffer arrives as a Uint8Array.
 */
export class ThreadTask<Argument, Output, Input = never> {
  private running = 0;
  private readonly waiting: (() => void)[] = [];

  constructor(
    private readonly url: string,
    readonly work: Work<Argument, Input, Output>,
  ) {}

  /** A task that has one result. */
  static of<Argument, Output>(url: string, work: (argument: Argument) => Promise<Output>) {
    return new ThreadTask(url, async function* (argument: Argument) {
      yield await work(argument);
    });
  }

  async run(argument: Argument): Promise<Output> {
    for await (const output of this.stream(argument)) return output;
    throw new Error('A task gave no result.');
  }

  /** The thread reads `input`, and makes its output, only as fast as that is taken. */
  async *stream(argument: Argument, input?: AsyncGenerator<Input>): AsyncGenerator<Output> {
    if (this.waiting.length >= mostWaiting) {
      throw unavailable('overloaded', 'The service has too much of this work waiting. Try again shortly.');
    }
    if (this.running < threadsForEachTask) this.running++;
    else await new Promise<void>((resolve) => this.waiting.push(resolve));
    const source = input ?? (async function* () {})();
    try {
      // A thread can load only what has been built. Jest runs the sources, so there the work stays on this thread.
      yield* this.url.endsWith('.ts') ? this.work(structuredClone(argument), source) : this.inThread(argument, source);
    } finally {
      const next = this.waiting.shift();
      if (next) next();
      else this.running--;
      await source.return(undefined);
    }
  }

  private async *inThread(argument: Argument, input: AsyncIterator<Input>): AsyncGenerator<Output> {
    const thread = new Worker(new URL('thread-main.js', import.meta.url), { workerData: { url: this.url, argument } });
    const send = (message: ToThread) => thread.postMessage(message);
    try {
      send({ wants: 'output' });
      for await (const [message] of on(thread, 'message', { close: ['exit'] }) as AsyncIterable<[FromThread]>) {
        if ('failure' in message) throw errorOf(message.failure);
        if ('wants' in message) send({ input: await input.next() });
        else if (message.output.done) return;
        else {
          yield message.output.value as Output;
          send({ wants: 'output' });
        }
      }
      throw new Error('A thread ended before its work did.');
    } finally {
      await thread.on('error', () => undefined).terminate();
    }
  }
}

function errorOf({ status, ...failure }: Failure): Error {
  if (status && failure.code) return new Problem(status, failure.code, failure.message);
  return Object.assign(new Error(), failure);
}
