import { emvTagName, fitsTag, formOf } from './emv-tags.js';
import { CardDataError } from './error.js';
import { Firmness, redundancy } from './firmness.js';
import { isPadding } from './padding.js';
import { luhnValid } from './pan.js';
import { MAX_DEPTH, readTlvHeader } from './tlv.js';
import {
  cardholderName,
  hasRealDate,
  packedPan,
  packedTrack2,
  readPackedTrack,
  readTextTracks,
  type Track,
} from './tracks.js';

export interface EmvData {
  /** What the card's own tags say, most trusted first. */
  own: Track[];
  /** Tracks in a maker's tags. */
  tracks: Track[];
  tags: Record<string, string>;
  /** The tags that have a checked form and lie in firm blocks. */
  firmTags: Record<string, string>;
  isFirm: boolean;
}

export interface EmvOptions {
  blockBytes: number;
  firmOnly: boolean;
}

/** Offsets are those of the whole field. */
interface Item {
  tag: string;
  start: number;
  from: number;
  to: number;
}

interface Split {
  items: Item[];
  /** False if the items are followed by something that is neither TLV nor padding. */
  isWhole: boolean;
}

/** A transaction tag with its value, or a track in a maker's tag. */
interface Found extends Item {
  hex?: string;
  track?: Track;
  isPacked?: boolean;
}

const FORMS = { text: /^([2-6][\dA-F]|7[\dA-E])+$/, digits: /^\d+$/ };
/** A malformed value of one of these tags is dropped. A malformed value of any other tag is kept as opaque bytes. */
const STRICT = new Set(['50', '5F20', '5F2D', '5F24', '5F25', '5F30', '9A', '9F02', '9F03']);
const OWN_TAGS = ['57', '9F6B', '56', '5A', '5F24', '5F30', '5F20'];
/** The separator, the expiry date, the service code and perhaps a start sentinel. */
const NIBBLES_AFTER_PAN = 9;

function splitItems(bytes: Buffer, text: string, from: number, to: number): Split {
  const items: Item[] = [];
  const upToEnd = text.slice(0, to);
  try {
    for (let start = from; !isPadding(upToEnd, start);) {
      while (start < to && bytes[start] === 0) start++;
      if (start === to) break;
      const header = readTlvHeader(bytes, start, to);
      items.push({ ...header, start });
      start = header.to;
    }
  } catch (error) {
    if (error instanceof CardDataError) return { items, isWhole: false };
    throw error;
  }
  return { items, isWhole: true };
}

function track1Of(text: string): Track | undefined {
  const [track, ...others] = (/^[ -~]+$/.test(text) && readTextTracks(text)) || [];
  return track?.slot === 'track1' && track.pan && others.length === 0 ? track : undefined;
}

function hasForm(tag: string, hex: string): boolean {
  const form = formOf(tag);
  return form !== undefined && FORMS[form].test(hex);
}

/** Undefined if the value is not one that the tag can have. */
function readTag(item: Item, hex: string, text: string): Found | undefined {
  const { tag } = item;
  const withTrack = (track: Track | undefined) => track && { ...item, hex, track, isPacked: tag !== '56' };
  if (tag === '57' || tag === '9F6B') return withTrack(packedTrack2(hex));
  if (tag === '56') return withTrack(track1Of(text));
  if (tag === '5A') {
    const pan = packedPan(hex);
    return withTrack(pan ? { text: '', pan } : undefined);
  }
  if (STRICT.has(tag) && !hasForm(tag, hex)) return undefined;
  if (tag === '5F24') return withTrack({ text: '', expiry: hex.slice(0, 4) });
  if (tag === '5F30') return withTrack({ text: '', serviceCode: hex.slice(1) });
  if (tag === '5F20') return { ...item, hex, track: { text: '', name: cardholderName(text) } };
  return { ...item, hex };
}

/**
 * In a maker's own tag, only a whole track counts as a card, since serial numbers and merchants' names hold digits too.
 * A bare track's first two bytes can also look like a tag and a length, which would give a shorter, wrong card number.
 */
function readMakersTag(item: Item, value: Buffer, text: string): Found[] {
  const packed = readPackedTrack(value, text);
  const couldBeTrackStart = /^[1-9AB].$/.test(item.tag) && !emvTagName(item.tag);
  const isWhole = (track: Track) => {
    if (!track.pan) return true;
    if (!track.slot) return false;
    return (!packed && /^[%;B]/.test(text)) || (!couldBeTrackStart && hasRealDate(track));
  };
  const tracks = (packed ? [packed] : (readTextTracks(text) ?? [])).filter(isWhole);
  return tracks.some(({ weak }) => !weak) ? tracks.map((track) => ({ ...item, track, isPacked: !!packed })) : [];
}

/** Collects valid transaction tags, and looks inside all unknown tags, whatever their constructed bit says. */
class TagCollector {
  readonly found: Found[] = [];
  dropped = 0;

  constructor(
    private readonly bytes: Buffer,
    private readonly text: string,
    private readonly firmness: Firmness,
    private readonly tolerant: boolean,
  ) {}

  /** False if these bytes are not TLV. */
  list(from: number, to: number, depth: number): boolean {
    const { items, isWhole } = splitItems(this.bytes, this.text, from, to);
    if (!isWhole && !this.tolerant) return false;
    let at = from;
    for (const item of items) {
      this.firmness.credit(at, item.start, redundancy.filler);
      this.item(item, depth);
      at = item.to;
    }
    if (isWhole) this.firmness.credit(at, to, redundancy.filler);
    return true;
  }

  private item(item: Item, depth: number): void {
    const { tag, start, from, to } = item;
    const { firmness } = this;
    const [value, text] = [this.bytes.subarray(from, to), this.text.slice(from, to)];
    const hex = fitsTag(tag, value.length) && value.toString('hex').toUpperCase();
    const valid = hex && readTag(item, hex, text);
    const found = valid ? [valid] : readMakersTag(item, value, text);
    const [first] = found;
    if (first) {
      this.found.push(...found);
      firmness.credit(valid ? start : from - 1, from, valid ? redundancy.header : redundancy.length);
      if (!isOpaque(first)) firmness.credit(from, to, redundancy[formOfValue(first)]);
    } else if (depth < MAX_DEPTH && value.length > 2 && !emvTagName(tag) && this.list(from, to, depth + 1)) {
      const lengthAt = start + tag.length / 2;
      if (from - lengthAt > 1) firmness.credit(lengthAt, lengthAt + 1, redundancy.filler);
    } else this.dropped++;
  }
}

const isOpaque = ({ tag, hex = '', track }: Found) => !track && !hasForm(tag, hex);
const formOfValue = ({ tag, isPacked }: Found) => (isPacked ? 'digits' : (formOf(tag) ?? 'text'));

/**
 * Marks a track that is not wholly in firm blocks. After a garbled block the sender controls one block, and the later
 * blocks are the reader's. If the separator is in a later block, the end of the card number can be trusted, but not its
 * start.
 */
function markUntrusted({ from, to, isPacked }: Found, track: Track, firmness: Firmness): Track {
  const { pan = '', slot } = track;
  const shownTo = isPacked && slot ? Math.min(to, from + Math.ceil((pan.length + NIBBLES_AFTER_PAN) / 2)) : to;
  if (shownTo <= firmness.firmLength) return track;
  const separator = from + (isPacked ? Math.floor(pan.length / 2) : pan.length);
  const isAnchored = slot && firmness.blockOf(separator) > firmness.blockOf(from - 1);
  return {
    ...track,
    untrusted: isAnchored && hasRealDate(track) && track.serviceCode && luhnValid(pan) ? 'start' : 'all',
  };
}

/** If a tag comes twice, its first value is kept. */
function byTag(found: Found[]): Record<string, string> {
  const tags: Record<string, string> = {};
  for (const { tag, hex } of found) if (hex) tags[tag] ??= hex;
  return tags;
}

/** Reads a field of BER-TLV and padding. Undefined unless it holds a card number or, in a maker's tag, a track. */
export function readEmvData(bytes: Buffer, text: string, { blockBytes, firmOnly }: EmvOptions): EmvData | undefined {
  const firmness = new Firmness(bytes.length, blockBytes);
  const collector = new TagCollector(bytes, text, firmness, firmOnly);
  if (!collector.list(0, bytes.length, 1)) return undefined;
  const { firmLength } = firmness;
  const firm = collector.found.filter((found) => found.to <= firmLength && !isOpaque(found));
  const found = firmOnly ? firm : collector.found;

  const tracksOf = (some: Found[]) => some.flatMap((it) => (it.track ? markUntrusted(it, it.track, firmness) : []));
  const own = OWN_TAGS.flatMap((tag) => tracksOf(found.filter((it) => it.hex && it.tag === tag)));
  const tracks = tracksOf(found.filter(({ hex }) => !hex));
  const tags = byTag(found);
  const data = { own, tracks, tags, firmTags: byTag(firm), isFirm: firmLength === bytes.length };
  if ([...own, ...tracks].some(({ slot, pan }) => slot && pan)) return data;

  // A card number fills little more than one block and could be chance, so the other tags must support it.
  if (tags['5A']) {
    const count = Object.keys(tags).length + tracks.length;
    const isAlone = count === 1 && collector.dropped === 0;
    return (firmOnly ? firmLength > 8 : tags['5F24'] || count >= 3 || isAlone) ? data : undefined;
  }
  return tracks.length > 0 ? { ...data, own: [], tags: {}, firmTags: {} } : undefined;
}
