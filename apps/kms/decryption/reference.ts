import { invalid } from '../problem.js';

/** Random ones often have a long run of digits by chance. */
const randomUuid = /\b[\da-f]{8}-[\da-f]{4}-[47][\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}\b/gi;

/** The check digit is not consulted: some cards fail it, and a caller must be able to tell what will be refused. */
function spellsCardNumber(text: string): boolean {
  const joined = text.replace(/[^\p{L}\p{Nd}]/gu, '');
  return (
    // Only Maestro has numbers of twelve digits, and they start with 5 or 6.
    /\p{Nd}{13}|[56]\d{11}/u.test(joined) ||
    // Groups with a letter between them, and EBCDIC in hex.
    /\d{4}([g-z])\d{4,6}\1\d{4}|(?:f\d){13}/i.test(joined)
  );
}

function inBase64(text: string): boolean {
  return (text.match(/[\w+/-]{16,}/g) ?? []).some((word) =>
    [0, 1, 2, 3].some((skip) => /(?:\d[ -]?){12}/.test(Buffer.from(word.slice(skip), 'base64').toString('latin1'))),
  );
}

/** Gives back a caller's reference if it may go on the trail, from which nothing can be removed. */
export function checkReference(reference: string): string {
  const text = reference.normalize('NFKC').replace(randomUuid, 'uuid');
  if (!spellsCardNumber(text) && !inBase64(text)) return reference;
  throw invalid(
    'reference_like_card_number',
    'The reference could be a card number, so it cannot go on the trail. Use a UUID, or fewer than 12 digits in a row; only a letter ends a row.',
  );
}
