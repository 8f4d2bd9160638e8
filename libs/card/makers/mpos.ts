/** The chip output of BBPOS and Dspread mobile readers: a flat tag list, with the card's tags encrypted as one. */
import { CardDataError } from '../error.js';
import { hasClearCard, noCard, sentInClear } from './clear.js';
import type { MakerSwipe } from './swipe.js';
import { readTagList, valueOf } from './tag-list.js';

/** Each message and the tag of its KSN: online, batch and reversal. C1 and C7 are for the PIN, and are never read. */
const MESSAGES = [
  ['C2', 'C0'],
  ['C5', 'C3'],
  ['C6', 'C3'],
] as const;
const MASKED_PAN = 'C4';
const KSN_AND_MESSAGE = /^(..)*?(c00a.{20}c28[12]|c30a.{20}c[56]8[12])/;
const WHAT = 'BBPOS or Dspread tag list';

function damaged(fault: string): CardDataError {
  return new CardDataError('bad_swipe', `This ${WHAT} ${fault}. Send the reader's whole output, unchanged.`);
}

/** A tag list with no maker's tags is refused here too if it holds a card in clear. */
export function parseMpos(bytes: Buffer): MakerSwipe | undefined {
  const items = readTagList(bytes, ['70', '77']);
  if (!items) {
    if (KSN_AND_MESSAGE.test(bytes.toString('hex'))) throw damaged('is cut off inside a tag');
    return undefined;
  }
  for (const [messageTag, ksnTag] of MESSAGES) {
    const [data, ksn] = [valueOf(items, messageTag), valueOf(items, ksnTag)];
    if (!data || (ksn?.length !== 10 && ksn?.length !== 12)) continue;
    if (data.length % 8 !== 0) throw damaged('has encrypted data that is not whole blocks');
    const cipher = ksn.length === 12 ? 'aes' : 'tdes';
    return { format: 'mpos', ksn, cipher, variant: 'data', fields: [data], hashes: [] };
  }
  if (hasClearCard(items)) throw sentInClear('tag list', 'Set the reader to DUKPT encryption.');
  if (!/^\d{4,8}f{2,}\d{4}f?$/.test(valueOf(items, MASKED_PAN)?.toString('hex') ?? '')) return undefined;
  const unkeyed = MESSAGES.find(([messageTag]) => valueOf(items, messageTag));
  throw unkeyed ? damaged(`has tag ${unkeyed[0]}, but no KSN for it in tag ${unkeyed[1]}`) : noCard(WHAT);
}
