import { randomUUID } from 'node:crypto';
import { rmSync } from 'node:fs';
import { open, realpath, rename, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { Failure, fileFailure } from './failure.js';

export interface Input {
  name: string;
  /** Unknown for a pipe. */
  size?: number;
  bytes: AsyncIterable<Buffer>;
}

async function* withFileErrors(name: string, bytes: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  try {
    yield* bytes;
  } catch (error) {
    throw fileFailure('read', name, error);
  }
}

/** Opens a file, or standard input for `-`. */
export async function openInput(path: string): Promise<Input> {
  if (path === '-') return { name: 'standard input', bytes: withFileErrors('standard input', process.stdin) };
  try {
    const file = await open(path);
    const stats = await file.stat();
    const bytes = withFileErrors(path, file.createReadStream({ highWaterMark: 512 * 1024 }));
    return { name: path, size: stats.isFile() ? stats.size : undefined, bytes };
  } catch (error) {
    throw fileFailure('read', path, error);
  }
}

export async function readInput(path: string, limit: number): Promise<Buffer> {
  const input = await openInput(path);
  const inWords = limit >= 2 ** 20 ? `${limit / 2 ** 20} MiB` : `${limit / 2 ** 10} KiB`;
  const tooLarge = new Failure('file_too_large', `Cannot read ${input.name}: it is over the limit of ${inWords}.`);
  if ((input.size ?? 0) > limit) throw tooLarge;

  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of input.bytes) {
    size += chunk.length;
    if (size > limit) throw tooLarge;
    chunks.push(chunk);
  }
  if (size === 0) throw new Failure('file_empty', `Cannot read ${input.name}: it is empty.`);
  return Buffer.concat(chunks);
}

/** A small text file, such as a token or a key block, in any encoding and without the space around it. */
export async function readText(path: string): Promise<string> {
  const bytes = await readInput(path, 64 * 1024);
  const { decodeText } = await import('#intake');
  return decodeText(bytes).trim();
}

type Content = string | AsyncIterable<Uint8Array>;

/**
 * Writes a file atomically, by renaming a temporary file in its folder. `content` may be a function, which is
 * called only once the file is known to be writable. Returns the size.
 */
export async function writeOutput(
  path: string,
  content: Content | (() => Promise<Content>),
  { secret = false } = {},
): Promise<number> {
  const target = await realpath(path).catch(() => path);
  if ((await stat(target).catch(() => undefined))?.isFile() === false) {
    throw new Failure('file_unwritable', `Cannot write ${path}: it is a folder or a device. Name a file.`);
  }
  const draft = join(dirname(target), `.keyroom-${randomUUID()}.part`);
  const discard = () => rmSync(draft, { force: true });
  try {
    const file = await open(draft, 'wx', secret ? 0o600 : 0o666);
    process.once('exit', discard);
    try {
      const source = typeof content === 'function' ? await content() : content;
      for await (const chunk of typeof source === 'string' ? [source] : source) await file.appendFile(chunk);
      await file.sync();
      await rename(draft, target);
      return (await file.stat()).size;
    } finally {
      await file.close();
      discard();
      process.off('exit', discard);
    }
  } catch (error) {
    throw fileFailure('write', path, error);
  }
}
