import { existsSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';

const folder = resolve(__dirname, '../..', process.env.KEYROOM_VECTORS || '../shared/vectors');

/**
 * Describes tests of one file of published vectors; `body` receives its parsed content. They are skipped only where
 * the default folder is absent, as in a plain clone. A missing file, or a named folder that is missing, is a failure.
 */
export function describeVectors(file, body) {
  describe(file, () => {
    if (process.env.KEYROOM_VECTORS || existsSync(folder)) body(JSON.parse(readFileSync(join(folder, file), 'utf8')));
    else test.skip('needs the vectors folder (KEYROOM_VECTORS)', () => undefined);
  });
}
