/** Where the thread of a `ThreadTask` starts. */
import { parentPort, workerData } from 'node:worker_threads';
import { ThreadTask, type Failure, type FromThread, type ToThread } from './thread-task.js';

const { url, argument } = workerData as { url: string; argument: unknown };
const exported = Object.values((await import(url)) as Record<string, unknown>);
const task = exported.find((each): each is ThreadTask<unknown, unknown, unknown> => each instanceof ThreadTask);
if (!task) throw new Error(`${url} exports no task.`);

const send = (message: FromThread) => parentPort?.postMessage(message);
const readers: ((result: IteratorResult<unknown>) => void)[] = [];

function next(): Promise<IteratorResult<unknown>> {
  send({ wants: 'input' });
  return new Promise((resolve) => readers.push(resolve));
}

function fail({ name, message, stack, code, status }: Failure): void {
  send({ failure: { name, message, stack, ...(code && { code }), status } });
}

const outputs = task.work(argument, { [Symbol.asyncIterator]: () => ({ next }) })[Symbol.asyncIterator]();
parentPort?.on('message', (message: ToThread) => {
  if ('input' in message) readers.shift()?.(message.input);
  else outputs.next().then((output) => send({ output }), fail);
});
