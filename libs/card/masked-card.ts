import { luhnValid, maskPan } from './pan.js';
import type { Track } from './tracks.js';

/** What can be shown to a sender who must not learn the card number, whatever they did to the ciphertext. */
export interface MaskedCard {
  maskedPan?: string;
  expiry?: string;
  serviceCode?: string;
  luhnValid?: boolean;
}

const LAST_DIGITS = 4;
const HIDDEN_DIGITS = 6;

function maskOf(pan: string, untrusted: Track['untrusted']): string {
  const masked = maskPan(pan);
  if (untrusted === 'end') return masked.slice(0, -LAST_DIGITS).padEnd(pan.length, '*');
  if (untrusted !== 'start') return masked;
  // Dropping a number's first digits would bring later ones to the front, so the hidden ones are counted from the end.
  const first = masked.slice(0, pan.length - LAST_DIGITS - HIDDEN_DIGITS);
  return first.padEnd(pan.length - LAST_DIGITS, '*') + pan.slice(-LAST_DIGITS);
}

/** `sources` agree on the card number, and the most trusted comes first. */
export function maskedInCbc(sources: Track[]): MaskedCard {
  const usable = sources.filter(({ untrusted }) => untrusted !== 'all');
  const { pan, untrusted } =
    usable.find((track) => track.pan && !track.untrusted) ?? usable.find((track) => track.pan) ?? {};
  const dated = usable.filter(({ onlyPanIsFirm }) => !onlyPanIsFirm);
  return {
    maskedPan: pan && maskOf(pan, untrusted),
    expiry: dated.find(({ expiry }) => expiry)?.expiry,
    serviceCode: dated.find(({ serviceCode }) => serviceCode)?.serviceCode,
    luhnValid: pan && untrusted !== 'end' ? luhnValid(pan) : undefined,
  };
}

/**
 * In ECB, blocks can be reordered without garbling any. But tracks 1 and 2 split the card number into blocks at
 * different digits, so the two agree only in the reader's order. The expiry date and service code are shown only if
 * they are in the same block as the separator.
 */
export function maskedInEcb(sources: Track[], blockBytes: number): MaskedCard {
  const [one, two] = ['track1', 'track2'].map((slot) => sources.find((track) => track.slot === slot));
  if (!one?.pan || !two?.pan || one.expiry !== two.expiry || one.serviceCode !== two.serviceCode) return {};
  const afterSeparator = blockBytes - 1 - ((1 + two.pan.length) % blockBytes);
  return {
    maskedPan: maskPan(two.pan),
    expiry: afterSeparator >= 4 ? two.expiry : undefined,
    serviceCode: afterSeparator >= 7 ? two.serviceCode : undefined,
    luhnValid: luhnValid(two.pan),
  };
}
