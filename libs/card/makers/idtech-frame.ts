/** The envelope of ID TECH's encrypted output: STX, length (low byte first), card data, XOR, sum, ETX. */
import { CardDataError } from '../error.js';

/** STX, a length under 2 KiB, and a card type: 0x in the original format, 8x in the enhanced one, C0 if keyed. */
const OPENING = /(?=02[\dA-F]{2}0[0-7](0[0-4]|8[0-7]|C0)[\dA-F]{8})/g;
/** In characters: a preamble, or the nine bytes that open a USB HID report. */
const LONGEST_LEAD = 32;
const OPENING_LENGTH = 16;
const HEX = /^([\dA-F]{2})*$/;

export function damaged(fault: string): CardDataError {
  return new CardDataError('bad_swipe', `This ID TECH frame ${fault}. Send the reader's whole output, unchanged.`);
}

function verify(data: Buffer, checkBytes: string): void {
  let xor = 0;
  let sum = 0;
  for (const byte of data) {
    xor ^= byte;
    sum += byte;
  }
  if (((xor << 8) | (sum & 0xff)) !== parseInt(checkBytes, 16)) {
    throw new CardDataError(
      'bad_check_bytes',
      'The check bytes of this ID TECH frame do not match its content: it was changed on the way. Read the card again.',
    );
  }
}

/** Where the masked tracks lie in the card data, from its first bytes. */
export function maskedSpan(data: Buffer): { start: number; length: number } {
  const [type = 0, status = 0, length1 = 0, length2 = 0, length3 = 0, masked = 0] = data;
  if (type < 0x80) return { start: 5, length: length1 + length2 + length3 };
  const length = (masked & 1 ? length1 : 0) + (masked & 2 ? length2 : 0) + (masked & 4 ? length3 : 0);
  return { start: status & 0x40 ? 8 + (data[7] ?? 0) : 7, length };
}

/**
 * A reader that acts as a keyboard types its masked tracks as text and the rest as hex, and its length and check bytes
 * cover the characters typed. Neither check depends on order, so the spaces lost in tidying can go back anywhere.
 */
function openTyped(body: string, length: number, checkBytes: string): Buffer {
  const spaces = length - body.length;
  const head = Buffer.from(body, 'hex');
  const masked = maskedSpan(head);
  const maskEnd = 2 * masked.start + masked.length - spaces;
  if (spaces < 0 || spaces > masked.length || head.length < masked.start || !HEX.test(body.slice(maskEnd))) {
    throw damaged('does not have the length that it announces');
  }
  verify(Buffer.from(body.padEnd(length), 'latin1'), checkBytes);
  const rest = Buffer.from(body.slice(maskEnd), 'hex');
  const tracks = Buffer.from(body.slice(2 * masked.start, maskEnd).padEnd(masked.length), 'latin1');
  return Buffer.concat([head.subarray(0, masked.start), tracks, rest]);
}

function openWhole(text: string): Buffer {
  // A USB HID report is filled up with zeros.
  let end = text.length;
  while (text.endsWith('00', end)) end -= 2;
  const trailer = text.slice(end - 6, end);
  if (!/^[\dA-F]{4}03$/.test(trailer)) throw damaged('does not end in two check bytes and ETX');

  const length = parseInt(text.slice(4, 6) + text.slice(2, 4), 16);
  const body = text.slice(6, end - 6);
  if (body.length !== 2 * length || !HEX.test(body)) return openTyped(body, length, trailer.slice(0, 4));
  const data = Buffer.from(body, 'hex');
  verify(data, trailer.slice(0, 4));
  return data;
}

/** The verified card data of a frame given in hex, as typed, or as Latin-1 bytes. Undefined when it is no such frame. */
export function openFrame(input: string): Buffer | undefined {
  const isBinary = input.slice(0, LONGEST_LEAD / 2).includes('\x02');
  const raw = isBinary ? Buffer.from(input.trimEnd(), 'latin1').toString('hex') : input;
  const tidy = (text: string) => text.replace(/\s+/g, '').toUpperCase();
  const headLength = LONGEST_LEAD + OPENING_LENGTH;
  const head = tidy(raw.trimStart().slice(0, 4 * headLength)).slice(0, headLength);
  // A program that starts to listen at the first keystroke loses the first 0.
  const lost = head.startsWith('2') ? '0' : '';
  for (const { index } of (lost + head).matchAll(OPENING)) {
    try {
      return openWhole((lost + tidy(raw)).slice(index));
    } catch (error) {
      // After a lead, only a frame that verifies is known to be one. Without its 0, its masked tracks show it too.
      const isFrame = index === 0 && (!lost || raw.includes('*'));
      if (isFrame || !(error instanceof CardDataError)) throw error;
    }
  }
  return undefined;
}
