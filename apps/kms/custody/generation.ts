import type { Reader } from '../database/access.js';
import { preparedRead } from '../database/statements.js';
import { unavailable } from '../problem.js';

export const masterKeyReplaced = 'master_key_replaced';

/** Throws unless the master key is still of this generation. An installation that is being created or restored has none. */
export async function requireGeneration(db: Reader, generation: number): Promise<void> {
  const [row] = await preparedRead<{ n: number }>(db, 'generation', 'SELECT master_generation AS n FROM installation');
  if (!row || row.n === generation) return;
  throw unavailable(
    masterKeyReplaced,
    'The master key has been replaced, and nothing was changed. Try again; a replica that seals needs the new shares.',
  );
}
