/** Bytes are held as Latin-1 text here, so that one conversion serves every pattern. */
const FILL = /(?:\x80?\0{0,255}|\xFF{1,255})$/y;
const MAX_BLOCK = 16;

/** Whether everything from `at` on is cipher padding: zeros, `80` and zeros, `FF`s, PKCS#7, X9.23, or nothing. */
export function isPadding(text: string, at: number): boolean {
  FILL.lastIndex = at;
  if (FILL.test(text)) return true;
  const count = text.length - at;
  if (count > MAX_BLOCK || text.charCodeAt(text.length - 1) !== count) return false;
  const filler = text.slice(at, -1);
  return filler === '\0'.repeat(count - 1) || filler === String.fromCharCode(count).repeat(count - 1);
}

/** The number of zeros that come before the data: up to one block, for readers that pad in front. */
export function leadingPadding(bytes: Buffer): number {
  let count = 0;
  while (count < MAX_BLOCK && bytes[count] === 0) count++;
  return count;
}
