import { createHash } from 'node:crypto';
import { canonical } from '../canonical-json.js';
import type { Reader } from '../database/access.js';
import type { BatchLineRecord } from '../database/entities/batch-line.entity.js';
import { select } from '../database/select.js';

const linesAtOnce = 5000;

const nextLines = `
  SELECT serial, row, values FROM batch_lines
  WHERE batch = $1 AND serial > $2 AND state <> 'unlisted' ORDER BY serial LIMIT ${linesAtOnce}`;

/** The readers that a batch admits and their values, as JSON Lines in the order of their serials. */
export async function* listOf(db: Reader, batch: string): AsyncGenerator<string> {
  for (let after: string | undefined = ''; after !== undefined;) {
    const lines: Pick<BatchLineRecord, 'serial' | 'row' | 'values'>[] = await select(db, nextLines, [batch, after]);
    if (lines.length > 0) yield lines.map((line) => `${canonical(line)}\n`).join('');
    after = lines[linesAtOnce - 1]?.serial;
  }
}

/** An approval holds this in place of the list, which may have 200,000 lines. */
export async function listDigest(db: Reader, batch: string): Promise<string> {
  const digest = createHash('sha256');
  for await (const text of listOf(db, batch)) digest.update(text);
  return digest.digest('hex').toUpperCase();
}
