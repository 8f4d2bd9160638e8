import { readManifest, type Manifest } from '#intake';
import { ThreadTask } from './thread-task.js';

/** A smaller manifest is read sooner than a thread starts. A workbook is compressed, so its size says little. */
const readAtOnce = 16 * 1024;
const rowsAtOnce = 5000;

interface Part extends Manifest {
  count: number;
}

/** Gives the rows in parts, as copying them all at once would itself hold the serving thread. */
export const manifestReading = new ThreadTask(import.meta.url, async function* (
  file: Uint8Array,
): AsyncGenerator<Part> {
  const { rows, ...rest } = await readManifest(file);
  for (let at = 0; at < rows.length; at += rowsAtOnce) {
    yield { ...rest, count: rows.length, rows: rows.slice(at, at + rowsAtOnce) };
  }
});

/** Checks the whole file, and gives at least its first `wanted` rows. */
export async function readManifestAside(file: Uint8Array, wanted = Infinity): Promise<Part> {
  const isWorkbook = file[0] === 0x50 && file[1] === 0x4b;
  if (file.length <= readAtOnce && !isWorkbook) {
    const manifest = await readManifest(file);
    return { ...manifest, count: manifest.rows.length };
  }
  let whole: Part | undefined;
  for await (const part of manifestReading.stream(file)) {
    if (whole) whole.rows.push(...part.rows);
    else whole = part;
    if (whole.rows.length >= wanted) break;
  }
  if (!whole) throw new Error('A manifest was read, and had no rows.');
  return whole;
}
