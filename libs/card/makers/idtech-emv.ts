/**
 * The result of a chip or contactless transaction on an ID TECH reader (NEO 2 Interface Developer's Guide, 8.5): an
 * optional attribution byte, then TLV, bare or in a ViVOtech2 or ViVOpayV3 frame. Each sensitive item is encrypted by itself.
 */
import { CardDataError } from '../error.js';
import { hasClearCard, noCard, sentInClear } from './clear.js';
import { crc16 } from './crc.js';
import { parseIdTech } from './idtech.js';
import type { MakerSwipe } from './swipe.js';
import { readTagList, valueOf, type ReportedTag } from './tag-list.js';

const NAME_BYTES = 10;
/** The length of each frame's header: its name, a command, in V3 a sub-command, a status and two bytes of length. */
const FRAME_HEADERS = new Map([
  ['ViVOtech2\0', NAME_BYTES + 4],
  ['ViVOpayV3\0', NAME_BYTES + 5],
]);
/** An acknowledgement, a result code and an attribution byte are the most that come before the maker's first tag. */
const LEAD = /^((?:..){0,4}?)[df]fee/;
const OWN_TAG = /[DF]FEE(12|23|25|26)/;
const OPENING = /^(..){0,4}([DF]FEE120[AC]|DFEE2502|DFEE238)/;
const TEMPLATES = ['FF8105', 'FF8106', 'FFEE01'];
/** Some kernels put those templates inside these, which others fill with bytes that are not TLV. */
const WRAPPERS = ['FFEE04', 'FFEE05'];
const WHAT = 'ID TECH EMV result';

/** Where the card may be, best first. Each inner list names one thing that readers put under different tags. */
const CARD_TAGS = [
  [['57', '9F6B'], ['56'], ['5A']],
  [
    ['DFEE13', 'FFEE13'],
    ['DFEE14', 'FFEE14'],
  ],
  [['DFEF17'], ['DFEF18']],
  [['DFEF4D']],
];

function damaged(fault: string): CardDataError {
  return new CardDataError('bad_swipe', `This ${WHAT} ${fault}. Send the reader's whole output, unchanged.`);
}

function openViVOFrame(frame: Buffer, header: number): Buffer {
  const end = frame.length < header ? Infinity : header + frame.readUInt16BE(header - 2);
  if (end + 2 > frame.length || frame.subarray(end + 2).some(Boolean)) {
    throw damaged('does not have the length that it announces');
  }
  if (crc16(frame.toString('latin1', 0, end)) !== frame.readUInt16BE(end)) {
    throw new CardDataError(
      'bad_check_bytes',
      'The CRC of this ID TECH EMV result does not match its content: it was changed on the way. Read the card again.',
    );
  }
  return frame.subarray(header, end);
}

function unwrap(items: ReportedTag[], depth = WRAPPERS.length): ReportedTag[] {
  return items.flatMap((item) => {
    const inner = depth > 0 && !item.mark && WRAPPERS.includes(item.tag) && readTagList(item.value, TEMPLATES);
    return inner ? unwrap(inner, depth - 1) : item;
  });
}

const ANY_CARD_TAG = new Set(CARD_TAGS.flat(2));
const markedCards = (items: ReportedTag[]) =>
  items.filter(({ tag, mark, value }) => mark === 'encrypted' && ANY_CARD_TAG.has(tag) && value.length % 8 === 0)
    .length;

function findItems(data: Buffer, isFramed: boolean): ReportedTag[] | undefined {
  const lead = LEAD.exec(data.toString('hex', 0, 8))?.[1];
  // An attribution byte that is taken for a tag swallows the items after it, and may land in ciphertext and make items
  // of that. So the right reading has the most card items that are marked as encrypted, and then the most items.
  const likeliest = lead === undefined ? [0, 1] : [lead.length / 2];
  return [...new Set([...likeliest, ...(isFramed ? [0, 1, 2, 3] : [])])]
    .map((start) => unwrap(readTagList(data.subarray(start), TEMPLATES) ?? []))
    .sort((a, b) => markedCards(b) - markedCards(a) || b.length - a.length)
    .find((items) => items.some(({ tag }) => OWN_TAG.test(tag)) || (isFramed && hasClearCard(items)));
}

/** Keyboard readers and some SDKs leave out the marks, and may repeat a tag with `C` or `*` for its hidden digits. */
function isEncrypted({ value, mark }: ReportedTag): boolean {
  if (mark) return mark === 'encrypted' && value.length > 0;
  return value.length > 8 && value.length % 8 === 0 && !/^(..)*(cccccc|2a2a2a2a)/.test(value.toString('hex'));
}

function swipeOf(items: ReportedTag[]): MakerSwipe {
  const stripe = valueOf(items, 'DFEE23');
  const swiped = stripe && parseIdTech(stripe.toString('hex'));
  if (swiped) return swiped;

  const ksn = valueOf(items, 'DFEE12', 'FFEE12');
  const encrypted = items.filter(isEncrypted);
  // Under Visa, 9F6B is a limit and not a track.
  const candidates = encrypted.filter(({ tag, value }) => tag !== '9F6B' || value.length > 16);
  const fields = CARD_TAGS.map((group) => group.flatMap((tags) => valueOf(candidates, ...tags) ?? [])).find(
    (found) => found.length > 0,
  );
  if ((!ksn || !fields) && hasClearCard(items)) throw sentInClear(WHAT, 'Set the reader to DUKPT encryption.');
  if (!ksn) throw fields ? damaged('has encrypted items but no DUKPT KSN') : noCard(WHAT);
  if (ksn.length !== 10 && ksn.length !== 12) throw damaged('has a KSN that is not 10 or 12 bytes');
  if (!fields) throw damaged('has no encrypted card number or track, as when the transaction failed');
  if (fields.some((field) => field.length % 8 !== 0)) throw damaged('has an encrypted item that is not whole blocks');

  const attribution = valueOf(items, 'DFEE26')?.[0] ?? 0;
  const cipher = ksn.length === 12 || (attribution & 0x06) === 0x02 ? 'aes' : 'tdes';
  return { format: 'idtech', ksn, cipher, variant: 'data', fields, hashes: [] };
}

export function parseIdTechEmv(bytes: Buffer): MakerSwipe | undefined {
  const hex = bytes.toString('hex').toUpperCase();
  const header = FRAME_HEADERS.get(bytes.toString('latin1', 0, NAME_BYTES));
  const isFramed = header !== undefined;
  if (!isFramed && !OWN_TAG.test(hex)) return undefined;

  const items = findItems(isFramed ? openViVOFrame(bytes, header) : bytes, isFramed);
  if (items) return swipeOf(items);
  if (isFramed || OPENING.test(hex)) throw damaged('holds no card data, or is cut off inside a tag');
  return undefined;
}
