/** Exports, archives and checkpoints as files. */
import { pipeline, Readable } from 'node:stream';
import { createGunzip, createGzip } from 'node:zlib';
import { checkpoint as checkpointSchema, type Checkpoint } from '#api';
import { Failure } from '../io/failure.js';
import { openInput, readText } from '../io/files.js';

/** A checkpoint by itself, or the body of a webhook that carries one. */
function parseCheckpoint(text: string): Checkpoint | undefined {
  try {
    const value = JSON.parse(text) as { data?: { checkpoint?: unknown } };
    return checkpointSchema.parse(value.data?.checkpoint ?? value);
  } catch {
    return undefined;
  }
}

/** Passes an export through and keeps its end, where the closing record is. */
export class ExportEnd {
  private tail = Buffer.alloc(0);

  async *watch(bytes: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    for await (const chunk of bytes) {
      this.tail = Buffer.concat([this.tail, chunk.subarray(-4096)]).subarray(-4096);
      yield chunk;
    }
  }

  get closing(): Checkpoint | undefined {
    // Without its zero bytes, an export that was saved again as UTF-16 reads as ASCII.
    const record = parseCheckpoint(
      this.tail
        .toString()
        .replaceAll('\0', '')
        .trimEnd()
        .split(/[\r\n]/)
        .at(-1) ?? '',
    );
    return record?.type === 'closing' ? record : undefined;
  }
}

export async function readCheckpoint(path: string): Promise<Checkpoint> {
  const found = parseCheckpoint(await readText(path));
  if (!found) throw new Failure('bad_checkpoint', `${path} is not a checkpoint. --save-checkpoint writes one.`);
  return found;
}

/** A pipeline's failure also destroys its last stream, whose reader gets the error. */
const reportedByTheStream = () => undefined;

export const gzipped = (bytes: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array> =>
  pipeline(Readable.from(bytes), createGzip({ level: 3 }), reportedByTheStream);

/** The text of an export or an archive, which may be gzipped. */
export async function* trailFile(path: string): AsyncGenerator<Uint8Array> {
  const chunks = (await openInput(path)).bytes[Symbol.asyncIterator]();
  const first = await chunks.next();
  if (first.done) return;
  async function* bytes(head: Buffer) {
    yield head;
    yield* { [Symbol.asyncIterator]: () => chunks };
  }
  if (first.value[0] !== 0x1f) return yield* bytes(first.value);
  try {
    yield* pipeline(Readable.from(bytes(first.value)), createGunzip({ chunkSize: 256 * 1024 }), reportedByTheStream);
  } catch (error) {
    if (error instanceof Failure) throw error;
    throw new Failure('audit_broken', `${path} is a gzip file that is damaged or cut short.`, { cause: error });
  }
}
