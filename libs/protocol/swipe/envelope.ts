import { bcc } from '../frames.js';

export interface Unwrapped {
  text: string;
  /** The layer whose length or check byte is wrong. It is reported only if the text is a Bezel5's. */
  damaged?: string;
}

/** A postamble, and the line ends or report filler that may follow it. */
const isTrailer = (text: string) => text.replace(/[\s\0]/g, '').length <= 5;

const lengthAt = (text: string, at: number) => text.charCodeAt(at) * 256 + text.charCodeAt(at + 1);

/** Takes off the USB wrapper and the Protocol 2 envelope, which sits inside preamble and postamble (PM098 p. 32). */
export function unwrap(payload: string): Unwrapped {
  let text = payload.trimStart();
  let damaged: string | undefined;

  if (text.startsWith('\xc2') && text.charCodeAt(1) <= 0x20) {
    const length = lengthAt(text, 1);
    text = text.slice(3);
    // Pasting may have trimmed a check byte or postamble that is white space.
    if (length > text.length + 5 || !isTrailer(text.slice(length))) damaged = 'USB wrapper';
    else text = text.slice(0, length);
  }

  const start = text.slice(0, 7).indexOf('\x01\0');
  if (start < 0) return { text, damaged };
  const end = start + 4 + lengthAt(text, start + 2);
  const check = String.fromCharCode(bcc(Buffer.from(text.slice(start, end), 'latin1')));
  const checks = text[end] === check || (end === text.length && check.trim() === '');
  if (!checks || !isTrailer(text.slice(end + 1))) damaged = 'Protocol 2 envelope';
  return { text: text.slice(start + 4, end).trimStart(), damaged };
}
