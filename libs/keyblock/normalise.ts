import { withoutEnclosure } from './enclosure.js';
import { KeyBlockError } from './error.js';
import { MAX_LENGTH, versionOf } from './header.js';

/**
 * Undoes what copying does to a block: quotes, line breaks, spaces, lower case and a payShield's leading `R`. Optional
 * blocks may hold real spaces, so spaces are removed only as far as needed to match the length field.
 */
export function normaliseKeyBlock(input: string): string {
  if (input.length > 4 * MAX_LENGTH) {
    throw new KeyBlockError('bad_length', `A key block is at most ${MAX_LENGTH} characters long.`);
  }
  const untagged = withoutEnclosure(input.trim()).replace(/^R\s*(?=[A-E])/i, '');
  // The header is authenticated as text, so its case is restored only if the version letter shows that it was lost.
  const text = /^[a-e]/.test(untagged) ? untagged.toUpperCase() : untagged;
  const compact = text.replace(/\s+/g, '');
  if (/^(S[01]\d{4}|[01]\d{4}[0-9A-Z]{2}[ADEHRST][A-Z][0-9A-Za-z]{2}[ENS])/.test(compact)) {
    throw new KeyBlockError(
      'unsupported_version',
      "This is a Thales key block (scheme S), which is proprietary. Export the key again as TR-31, with the payShield's key scheme R.",
    );
  }
  versionOf(compact.charAt(0));
  if (!/^.\d{4}/.test(compact)) {
    throw new KeyBlockError('bad_header', 'A key block gives its length as four digits after the version letter.');
  }

  const length = Number(compact.slice(1, 5));
  const lines = text.split(/[\r\n]+/);
  const readings = [lines.join(''), lines.map((line) => line.trim()).join(''), compact];
  const block = readings.find((reading) => reading.length === length && /^.\d{4}/.test(reading));
  if (block !== undefined) return block;
  throw new KeyBlockError(
    'bad_length',
    `The key block has ${compact.length} characters, but its length field says ${length}. Check that it was copied whole.`,
  );
}
