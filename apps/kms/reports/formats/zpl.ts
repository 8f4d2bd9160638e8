import { labelsOf, type Label, type ReportDocument } from '../document.js';

// 4 by 2 inches, in dots at 203 dpi.
const label = { width: 812, height: 406, margin: 24, barHeight: 110, leading: 38 };

/** Every byte that could be a command, an escape or a control character goes as `_` and two hex digits. */
function field(text: string): string {
  const escaped = text.replace(/[^A-Za-z0-9 .,:/-]/gu, (character) =>
    Buffer.from(character).toString('hex').toUpperCase().replace(/../g, '_$&'),
  );
  return `^FH^FD${escaped}^FS`;
}

export function zplOf({ serial, keys, notes }: Label): string {
  // Code 128, subset B: 11 modules for each character, 35 for the start, check and stop, and 10 blank on each side.
  const modules = 11 * serial.length + 35 + 20;
  const module = Math.min(3, Math.floor(label.width / modules));
  const left = Math.max(label.margin, 10 * module);
  const top = label.margin + label.barHeight + 14;
  const text = (line: string, at: number) =>
    `^FO${left},${top + at * label.leading}^A0N,30,${line.length > 48 ? 20 : 26}${field(line)}`;
  return [
    `^XA^CI28^PW${label.width}^LL${label.height}^LH0,0`,
    `^FO${left},${label.margin}^BY${module}^BCN,${label.barHeight},N,N,N${field(serial)}`,
    ...[serial, ...keys, ...notes].map(text),
    '^XZ\n',
  ].join('\n');
}

export async function* writeZpl(document: ReportDocument): AsyncGenerator<string> {
  for await (const one of labelsOf(document)) yield zplOf(one);
}
