import bidiFactory from 'bidi-js';

// The package is CommonJS and exports the function itself, but its types declare a default export.
const bidi = (bidiFactory as unknown as typeof bidiFactory.default)();

export const hebrewOrArabic = /[\p{Script=Hebrew}\p{Script=Arabic}]/u;
// U+0640 lengthens the join between two Arabic letters.
const rightLetter = String.raw`(?=\p{L})[\p{Script=Hebrew}\p{Script=Arabic}\u0640]`;
const leftLetter = String.raw`(?!${rightLetter})\p{L}`;
/** What must stay in one piece: a word, a code point such as `[U+4E2D]`, a number or date, or one other character. */
const tokenPattern = new RegExp(
  [
    String.raw`(?<right>(?:${rightLetter}\p{M}*)+)`,
    String.raw`(?<left>\[U\+\w+\]|(?:${leftLetter}\p{M}*)+)`,
    String.raw`(?<number>[\p{Sc}#]?\p{Nd}+(?:[-+.,:/]\p{Nd}+)*[\p{Sc}%]?)`,
    String.raw`.\p{M}*`,
  ].join('|'),
  'gsu',
);

/** One UTF-16 unit that has the token's direction. */
function standIn({ 0: text, groups: { right, left, number } = {} }: RegExpExecArray): string {
  if (right) return '\u05D0';
  if (left) return 'a';
  if (number) return '0';
  return text.charAt(0).isWellFormed() ? text.charAt(0) : '\uFFFC';
}

/**
 * Cuts a line of a left-to-right page into pieces, ordered from left to right by the bidirectional algorithm (UAX #9).
 * Whole words are ordered, not letters, because the font engine joins and reverses the letters inside a word.
 */
export function inVisualOrder(line: string, hasGlyph: (character: string) => boolean = () => true): string[] {
  if (!hebrewOrArabic.test(line)) return [line];
  const tokens = [...line.matchAll(tokenPattern)];
  const standIns = tokens.map(standIn).join('');
  const embedding = bidi.getEmbeddingLevels(standIns, 'ltr');
  const mirrored = bidi.getMirroredCharactersMap(standIns, embedding.levels);
  return bidi.getReorderedIndices(standIns, embedding).flatMap((at) => {
    const text = tokens[at]?.[0] ?? '';
    // The font engine would reverse Arabic digits too, if it were given several.
    if (tokens[at]?.groups?.number) return [...text];
    const mirror = mirrored.get(at);
    return mirror && hasGlyph(mirror) ? mirror + text.slice(1) : text;
  });
}
