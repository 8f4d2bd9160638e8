/** Replaces characters that could move the cursor or reorder a line, in text from a reader, a port or the service. */
export const printable = (text: string): string => text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, '\uFFFD');
