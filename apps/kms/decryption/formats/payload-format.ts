import type { DecryptItem } from '#api';
import type { ParsedSwipe } from '../parsed-swipe.js';

/** One kind of reader output that can be sent whole, as `payload`. */
export interface PayloadFormat {
  /** Whose output it is, for the message that refuses an unknown payload: "an ID TECH". */
  readonly sources: string[];
  /** True for a payload that can only be of this format. No other format is then tried. */
  claims?(payload: string): boolean;
  /** Undefined if the payload is of another format. Throws if it is of this one and cannot be used. */
  read(payload: string, item: DecryptItem): ParsedSwipe | undefined;
}
