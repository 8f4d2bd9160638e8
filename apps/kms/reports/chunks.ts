import type { Reader, Transaction } from '../database/access.js';
import type { ReportRecord } from '../database/entities/report.entity.js';
import { select } from '../database/select.js';

const chunkBytes = 256 * 1024;

/** Gathers small pieces into chunks that are worth a row each. */
export async function* inChunks(pieces: AsyncIterable<string | Uint8Array>): AsyncGenerator<Buffer> {
  let gathered: Uint8Array[] = [];
  let size = 0;
  for await (const piece of pieces) {
    const bytes = typeof piece === 'string' ? Buffer.from(piece) : piece;
    gathered.push(bytes);
    size += bytes.length;
    if (size < chunkBytes) continue;
    yield Buffer.concat(gathered);
    [gathered, size] = [[], 0];
  }
  if (size > 0) yield Buffer.concat(gathered);
}

/** False, with nothing stored, if the report is no longer this attempt's. */
export async function storeChunk(
  db: Transaction,
  { id, attempt }: ReportRecord,
  position: number,
  content: Buffer,
  progress: number,
): Promise<boolean> {
  const stored = await select<unknown>(
    db,
    `WITH own AS (UPDATE reports SET progress = $5 WHERE id = $1 AND attempt = $2 RETURNING id, attempt)
     INSERT INTO report_chunks SELECT id, attempt, $3, $4 FROM own RETURNING position`,
    [id, attempt, position, content, progress],
  );
  return stored.length > 0;
}

export async function removeChunks(db: Transaction, id: string, keptAttempt: number | undefined): Promise<void> {
  await db.query('DELETE FROM report_chunks WHERE report = $1 AND attempt IS DISTINCT FROM $2', [id, keptAttempt]);
}

export async function* readChunks(db: Reader, { id, attempt, bytes }: ReportRecord): AsyncGenerator<Buffer> {
  for (let position = 0, left = Number(bytes); left > 0; position++) {
    const [chunk] = await select<{ content: Buffer }>(
      db,
      'SELECT content FROM report_chunks WHERE report = $1 AND attempt = $2 AND position = $3',
      [id, attempt, position],
    );
    if (!chunk) throw new Error(`Report ${id} was removed while it was being downloaded.`);
    left -= chunk.content.length;
    yield chunk.content;
  }
}
