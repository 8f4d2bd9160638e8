import { readEmvData } from './emv-data.js';
import { maskedInCbc, maskedInEcb, type MaskedCard } from './masked-card.js';
import { isPadding, leadingPadding } from './padding.js';
import { luhnValid } from './pan.js';
import { readSixBitTrack } from './six-bit.js';
import { readPackedTrack, readTextTracks, type Track } from './tracks.js';

export interface CardData {
  pan?: string;
  /** YYMM. */
  expiry?: string;
  serviceCode?: string;
  name?: string;
  luhnValid?: boolean;
  /** As text, with sentinels and without an LRC, whatever form they arrived in. */
  tracks: { track1?: string; track2?: string; track3?: string };
  /** Transaction tags in hex. Tags that `emvTagName` does not know are never returned. */
  emv?: Record<string, string>;
  /** A Bezel5's `$...?` or `#...?` wallet data, when it was encrypted with the tracks. */
  wallet?: string;
}

export interface CardDataOptions {
  /**
   * Refuses nibbles and TLV. Set it when the key may also have encrypted a PIN block and the sender chose the IV:
   * CBC lets a sender splice blocks, and only text has enough redundancy to give that away.
   */
  textOnly?: boolean;
}

export interface ExamineOptions extends CardDataOptions {
  /** Of the cipher: 8, the default, or 16. */
  blockBytes?: number;
  /** In ECB, only text is read. */
  mode?: 'cbc' | 'ecb';
  /**
   * Reads TLV only as far as its blocks are firm, and returns no opaque tag. What follows has no effect on the result,
   * so a PIN block that was moved there can neither be read nor guessed at.
   */
  firmOnly?: boolean;
  /** Also reads track 1 at six bits a character. Any block passes as such text, so never set it for a key that encrypts PINs. */
  sixBit?: boolean;
}

/** Card data, and how far it can be believed when its sender may have changed the ciphertext. */
export interface ExaminedCard {
  card: CardData;
  masked: MaskedCard;
  /** The tags that have a checked form, and that no garbled block can have come before. */
  firmTags: Record<string, string>;
  /** False if a block could have been moved or altered unnoticed. */
  isFirm: boolean;
}

const SINGLE_BLOCK = 8;
const MAX_FIELD = 16_384;

interface Encoding {
  /** Whether it has enough redundancy for what the sender could have done to the ciphertext. */
  isAllowed(options: ExamineOptions): boolean;
  /** From the first byte after any leading padding. Undefined unless tracks and padding are all there is. */
  read(bytes: Buffer, text: string): Track[] | undefined;
}

const allowsBinary = ({ textOnly, mode }: ExamineOptions) => !textOnly && mode !== 'ecb';

function readNibbles(bytes: Buffer, text: string): Track[] | undefined {
  const track = bytes.length > SINGLE_BLOCK ? readPackedTrack(bytes, text) : undefined;
  // A single block and its padding can pass for packed digits. Only a card number that fills the block ends beyond it.
  return track && (!isPadding(text, SINGLE_BLOCK) || track.pan?.length === 2 * SINGLE_BLOCK) ? [track] : undefined;
}

/** The encodings of bare tracks. Each takes every padding of `padding.ts`, in front or behind. */
const ENCODINGS = {
  text: { isAllowed: () => true, read: (_, text) => readTextTracks(text) },
  sixBit: { isAllowed: (options) => allowsBinary(options) && !!options.sixBit, read: readSixBitTrack },
  nibbles: { isAllowed: allowsBinary, read: readNibbles },
} satisfies Record<string, Encoding>;

/** Fills in the card, and gives the sources of its number, most trusted first. The card's own tags win. */
function assemble(card: CardData, own: Track[], read: Track[]): Track[] | undefined {
  const others: Track[] = [];
  for (const track of read) {
    // Tracks 2 and 3 share their start sentinel, so only their order tells them apart.
    const slot = track.slot === 'track2' && card.tracks.track2 ? 'track3' : track.slot;
    if (slot === 'wallet') card.wallet ??= track.text;
    else if (slot && card.tracks[slot]) return undefined;
    else if (slot) card.tracks[slot] = track.text;
    if (slot === 'track2') others.unshift(track);
    else if (slot !== 'track3') others.push(track);
  }
  for (const { slot, text } of own.toReversed()) if (slot === 'track1' || slot === 'track2') card.tracks[slot] = text;

  const sources = [...own, ...others];
  for (const { pan, expiry, serviceCode, name } of sources) {
    if (pan && (card.pan ??= pan) !== pan) return undefined;
    if (expiry) card.expiry ??= expiry;
    if (serviceCode) card.serviceCode ??= serviceCode;
    if (name) card.name ??= name;
  }
  if (card.pan) card.luhnValid = luhnValid(card.pan);
  else if (!read.some((track) => !track.weak) || read.some((track) => track.weak && track.slot)) return undefined;
  return sources;
}

/**
 * As `readCardData`, and also says which parts are safe to show to the sender. In CBC, a changed ciphertext leaves a
 * garbled block; the blocks before the first one that could be garbled are called "firm".
 *
 * @example
 * const { masked } = examineCardData([Buffer.from(';4111111111111111=3012101?\0\0\0\0\0\0')]);
 * masked.maskedPan; // => '411111******1111'
 */
export function examineCardData(plaintexts: readonly Buffer[], options: ExamineOptions = {}): ExaminedCard | undefined {
  const { blockBytes = SINGLE_BLOCK, mode = 'cbc', firmOnly = false } = options;
  const card: CardData = { tracks: {} };
  const own: Track[] = [];
  const read: Track[] = [];
  let firmTags: Record<string, string> = {};
  let isFirm = mode === 'cbc';
  for (const bytes of plaintexts) {
    if (bytes.length > MAX_FIELD) return undefined;
    const text = bytes.toString('latin1');
    if (isPadding(text, 0)) continue;

    // In ECB, a block of padding could be moved to the front.
    const start = mode === 'ecb' ? 0 : leadingPadding(bytes);
    const readAs = (encoding: Encoding) =>
      encoding.isAllowed(options) ? encoding.read(bytes.subarray(start), text.slice(start)) : undefined;
    const characters = readAs(ENCODINGS.text) ?? readAs(ENCODINGS.sixBit);
    const mayBeTlv = !characters && allowsBinary(options) && bytes.length > SINGLE_BLOCK;

    // Tag 57 and its length can pass for the start of a packed track, and a card number's first digits for a maker's
    // tag and its length. So known tags go first, then the packed track, then unknown tags.
    const data = mayBeTlv ? readEmvData(bytes, text, { blockBytes, firmOnly }) : undefined;
    const hasTags = data !== undefined && Object.keys(data.tags).length > 0;
    const tracks = characters ?? (hasTags ? undefined : readAs(ENCODINGS.nibbles));
    if (tracks) {
      read.push(...tracks);
      isFirm &&= !tracks.some(({ onlyPanIsFirm }) => onlyPanIsFirm);
      continue;
    }
    if (!data) return undefined;
    own.push(...data.own);
    read.push(...data.tracks);
    if (hasTags) card.emv = { ...data.tags, ...card.emv };
    firmTags = { ...data.firmTags, ...firmTags };
    isFirm &&= data.isFirm;
  }
  const sources = assemble(card, own, read);
  if (!sources) return undefined;
  return { card, masked: mode === 'ecb' ? maskedInEcb(sources, blockBytes) : maskedInCbc(sources), firmTags, isFirm };
}

/**
 * Reads the decrypted fields of one swipe. Undefined unless every non-empty field is card data and padding, and all
 * agree on the card number. A failed Luhn check is reported, not refused. If the sender of the ciphertext must not see
 * all of it, use `examineCardData`.
 *
 * @example
 * const card = readCardData([Buffer.from(';4111111111111111=3012101?\0\0\0\0\0\0')]);
 * [card.pan, card.expiry, card.luhnValid]; // => ['4111111111111111', '3012', true]
 * readCardData([Buffer.from('not card data...')]); // => undefined
 */
export function readCardData(plaintexts: readonly Buffer[], options?: CardDataOptions): CardData | undefined {
  return examineCardData(plaintexts, options)?.card;
}
