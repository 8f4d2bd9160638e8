import type { Socket } from 'node:net';

/** Passes a download on, and closes the connection if the client takes nothing for `longestPause` milliseconds. */
export function untilPaused<Chunk>(
  content: AsyncIterable<Chunk>,
  socket: Socket,
  longestPause: number,
): AsyncIterable<Chunk> {
  const source = content[Symbol.asyncIterator]();
  let timer: NodeJS.Timeout | undefined;
  // Also when nothing has been read yet, which a generator's `finally` would miss.
  const end = async (): Promise<IteratorResult<Chunk>> => {
    clearTimeout(timer);
    socket.off('close', abandon);
    await source.return?.();
    return { done: true, value: undefined };
  };
  const abandon = () => void end().catch(() => undefined);
  if (socket.destroyed) abandon();
  else socket.once('close', abandon);

  async function next(): Promise<IteratorResult<Chunk>> {
    clearTimeout(timer);
    const result = await source.next().catch(async (error: unknown) => {
      await end();
      throw error;
    });
    if (result.done || socket.destroyed) return end();
    timer = setTimeout(() => socket.destroy(), longestPause);
    return result;
  }
  return { [Symbol.asyncIterator]: () => ({ next, return: end }) };
}
