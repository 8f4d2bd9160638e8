import { ThreadTask } from '../thread-task.js';
import { encrypt } from './format.js';

/** age's scrypt and cipher are JavaScript, which would hold the serving thread. */
export const encryption = new ThreadTask(import.meta.url, async function* (
  passphrase: string,
  lines: AsyncIterable<string>,
) {
  yield* await encrypt(lines, passphrase);
});
