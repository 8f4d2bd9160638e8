import { Failure } from '../io/failure.js';
import { Progress } from '../io/progress.js';

export const incompleteDownload = (what: string, cause?: unknown) =>
  new Failure('download_incomplete', `The ${what} was cut short, so no file was written. Try again.`, { cause });

/** The bytes of a streamed answer, with progress. */
export async function* download(response: Response, what: string): AsyncGenerator<Uint8Array> {
  const progress = new Progress();
  let size = 0;
  try {
    for await (const chunk of (response.body ?? []) as AsyncIterable<Uint8Array>) {
      size += chunk.length;
      progress.update(`Receiving the ${what}: ${(size / 2 ** 20).toFixed(1)} MiB`);
      yield chunk;
    }
  } catch (error) {
    throw incompleteDownload(what, error);
  } finally {
    progress.clear();
  }
}
