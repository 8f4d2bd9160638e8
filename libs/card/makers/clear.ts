/** Tells card data that came in clear, which may mean tampering, from output that merely has no card in it. */
import { CardDataError } from '../error.js';
import { packedPan, packedTrack2 } from '../tracks.js';
import type { ReportedTag } from './tag-list.js';

const TEXT_TAGS = /^(56|[DF]FEE1[34]|DFEE23|DFEF1[78]|DFEF4D)$/;

/** A track whose card number has no masking character. Do not ask this of a track that is masked with digits. */
export const hasClearTrack = (text: string) => /B\d{12,19}\^|(?:^|;)\d{12,19}=/i.test(text);

export function hasClearCard(items: readonly ReportedTag[]): boolean {
  return items.some(({ tag, value, mark }) => {
    if (mark) return false;
    if (TEXT_TAGS.test(tag)) return hasClearTrack(value.toString('latin1'));
    const hex = value.toString('hex').toUpperCase();
    return tag === '5A' ? !!packedPan(hex) : (tag === '57' || tag === '9F6B') && !!packedTrack2(hex);
  });
}

/** `what` names the output, as in "MagTek report". Every maker's clear card data gets this code, and nothing else does. */
export const sentInClear = (what: string, advice: string) =>
  new CardDataError('swipe_not_encrypted', `This ${what} holds card data in clear. ${advice}`);

export const noCard = (what: string) =>
  new CardDataError(
    'no_card_data',
    `This ${what} holds no encrypted card data, as when the card was misread or is not a payment card.`,
  );
