import { maskPan } from '#card';
import { encodeFrame, parseSwipe, ProtocolError } from '#protocol';

export interface EncryptedCard {
  encrypted: true;
  /** For `POST /v1/decrypt`. RSA output has no KSN, so it must be posted with the reader's serial as `device`. */
  payload: string;
  ksn?: string;
}

/** From a reader whose output is clear, or is in a form that is not known to be encrypted. */
export interface ClearCard {
  encrypted: false;
  maskedPan?: string;
  /** The tracks, as Latin-1 text. It is not enumerable, so logging or serialising the card leaves it out. */
  readonly data: string;
}

export type CardRead = EncryptedCard | ClearCard;

const CLEAR_PAN = /%B(\d{8,19})\^|;(\d{8,19})=/;
const hex = (bytes: Buffer) => bytes.toString('hex').toUpperCase();

export function clearCard(data: string): ClearCard {
  const [, inTrack1, pan = inTrack1] = CLEAR_PAN.exec(data) ?? [];
  const card = { encrypted: false as const, ...(pan && { maskedPan: maskPan(pan) }), data };
  return Object.defineProperty(card, 'data', { enumerable: false });
}

/** Undefined unless this is well-formed encrypted output, with no clear track beside it. */
export function encryptedCard(text: string, payload = text): EncryptedCard | undefined {
  try {
    const swipe = CLEAR_PAN.test(text) ? undefined : parseSwipe(payload);
    return swipe && { encrypted: true, payload, ...('ksn' in swipe && { ksn: hex(swipe.ksn) }) };
  } catch (error) {
    if (error instanceof ProtocolError) return undefined;
    throw error;
  }
}

export const cardIn = (text: string): CardRead => encryptedCard(text) ?? clearCard(text);

/** The card data of a `C9` result. Its payload is the whole frame in hex, since the head is binary. */
export function cardInResult(message: Buffer): CardRead {
  const data = message.toString('latin1', 3);
  // The first field is clear, and its content is unknown. Decryption does not use it.
  const masked = Buffer.from(
    data.replace(/^[^|]*/, (label) => label.replace(/\d{12,}/g, maskPan)),
    'latin1',
  );
  const payload = hex(encodeFrame('protocol2', Buffer.concat([message.subarray(0, 3), masked])));
  return encryptedCard(data, payload) ?? cardIn(data);
}
