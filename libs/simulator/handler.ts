import { replyCodes } from '#protocol';
import type { MifareCard } from './mifare-card.js';
import type { ReaderState } from './state.js';

/** A command that is waiting for a card. */
export interface CardRequest {
  command: 'P' | 'C8';
  interfaces: 'both' | 'contactless' | 'stripe';
  /** In minor units. */
  amount?: number;
  timeoutMs?: number;
}

/** What a reader forgets when its power goes. */
export interface VolatileState {
  challenge?: Buffer;
  hostKeyPieces?: Buffer[];
  session?: { key: Buffer; random: Buffer };
  announcedCaKey?: RegExpExecArray;
  waiting?: CardRequest;
  /** From `T1`, for the next `P`. */
  amount?: number;
  /** The replies to `Q`, `R` and `S`. */
  tracks?: Buffer[];
  antennaOff?: boolean;
  /** What lies on the reader, and so is still there when the power returns. */
  mifareCard?: MifareCard;
  walletLog?: Buffer;
  cardState?: 'ready' | 'selected';
  /** The trailer of the sector that has been authenticated. */
  openTrailer?: number;
}

/** `data` is the message after the bytes that name the command. */
export type Handler = (data: Buffer, state: ReaderState, volatile: VolatileState) => Buffer;

/** By the Latin-1 text of the bytes that name the command. */
export type Handlers = Record<string, Handler>;

export const DONE = Buffer.of(replyCodes.done);
export const CANNOT = Buffer.of(replyCodes.cannot);
export const INVALID = Buffer.of(replyCodes.invalid);
export const NO_HARDWARE = Buffer.of(replyCodes.noHardware);

export const fromHex = (hex: string): Buffer => Buffer.from(hex, 'hex');
export const fromText = (text: string): Buffer => Buffer.from(text, 'latin1');

/** A command whose data has exactly this length. */
export function sized(length: number, handler: Handler): Handler {
  return (data, state, volatile) => (data.length === length ? handler(data, state, volatile) : INVALID);
}
