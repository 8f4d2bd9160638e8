/** Magnetic tracks (ISO/IEC 7811-2, 7813) in decrypted bytes. Every pattern is bounded and has the narrowest alphabet. */
import { isPadding } from './padding.js';
import { luhnValid } from './pan.js';

export interface Track {
  /** A bare card number has no slot. */
  slot?: 'track1' | 'track2' | 'track3' | 'wallet';
  /** With its sentinels and without its LRC. */
  text: string;
  pan?: string;
  expiry?: string;
  serviceCode?: string;
  name?: string;
  /** Short or loose enough to occur by chance, so it is accepted only together with a card number. */
  weak?: boolean;
  /** Which end of the card number the sender may have moved. With `all`, the sender may have made up the whole track. */
  untrusted?: 'start' | 'end' | 'all';
  /** A garbled block could pass as part of the name, and the sender could then set the fields after it. */
  onlyPanIsFirm?: boolean;
}

const TRACK_1 = /%?(B(\d[\d ]{10,22})\^([ -$&->@-\]_a-z]{0,40})\^(\d{4}|\^)?(\d{3})?[ -$&->@-_]{0,64})/y;
/** Keyed entry puts `:` or `=` and the security code after the expiry date. */
const TRACK_2 = /;?([1-9]\d{11,18})[=D]((\d{4}|=)?(\d{3})?[\d:=]{0,24})F{0,15}/y;
const BARE_PAN = /([1-9]\d{11,18})F{0,20}(?![ -~])/y;
const NUMERIC_TRACK = /[;+][\d:<=>]{1,105}\?/y;
const BARE_NUMERIC_TRACK = /[\d:<=>]{20,105}(?![ -~])/y;
const OTHER_TRACK_1 = /%[ -$&->@-_]{1,105}\?/y;
/** The Bezel5's contactless track 3 (PM098 pp. 37-44), and its Google Wallet and ISIS data (pp. 145, 160). */
const CONTACTLESS = /\+?([0-5][\dA-F]{2}(?:=[ -<>@-~]{0,128}){0,64})/y;
const WALLET = /\$[\dA-F]{0,8192}\?|#[\dA-F]{4}[ ->@-~]{0,4096}\?/y;
/** What readers send for a track that is blank or that they could not read. */
const NO_DATA = /[%;+]E?\?|\+(?![ -~])/y;
const SEPARATOR = /[\r\n\0]{0,32}/y;

const MAX_TRACKS = 4;
const LONGEST_TRACK_2 = 42;
/** More than two TDES blocks, or one AES block. */
const SHORTEST_ALONE = 17;
const FEWEST_CONTACTLESS_FIELDS = 20;

type Match = [track: Track, end: number];

function matchAt(pattern: RegExp, text: string, at: number): RegExpExecArray | null {
  pattern.lastIndex = at;
  return pattern.exec(text);
}

/** Where a track ends. One that opens with a sentinel and runs to the last byte without closing was cut off. */
function endOf(match: RegExpExecArray, sentinel: string): number | undefined {
  const text = match.input;
  const end = match.index + match[0].length;
  if (text[end] === '?') return end + 1;
  if (end === text.length) return text[match.index] === sentinel ? undefined : end;
  return /[ -~]/.test(text.charAt(end)) ? undefined : end;
}

function track1At(text: string, at: number): Match | undefined {
  const match = matchAt(TRACK_1, text, at);
  const end = match && endOf(match, '%');
  if (!match || !end) return undefined;
  const [, body = '', digits = '', paddedName = '', expiry, serviceCode] = match;
  const pan = digits.includes(' ') ? digits.replaceAll(' ', '') : digits;
  if (pan.length < 12 || pan.length > 19) return undefined;
  const name = cardholderName(paddedName);
  return [{ slot: 'track1', text: `%${body}?`, pan, name, expiry: dateOf(expiry), serviceCode }, end];
}

function track2At(text: string, at: number): Match | undefined {
  const match = matchAt(TRACK_2, text, at);
  const end = match && endOf(match, ';');
  if (!match || !end || end - at > LONGEST_TRACK_2 + 15) return undefined;
  const [, pan = '', rest = '', expiry, serviceCode] = match;
  return [{ slot: 'track2', text: `;${pan}=${rest}?`, pan, expiry: dateOf(expiry), serviceCode }, end];
}

function otherAt(text: string, at: number): Match | undefined {
  const whole = (pattern: RegExp) => matchAt(pattern, text, at)?.[0];
  const found = (data: string, track: Omit<Track, 'text'>): Match => [{ text: data, ...track }, at + data.length];

  const blank = whole(NO_DATA);
  if (blank) return found(blank, { weak: true });
  const numeric = whole(NUMERIC_TRACK);
  if (numeric) {
    const slot = numeric.startsWith(';') && numeric.length <= LONGEST_TRACK_2 ? 'track2' : 'track3';
    return found(numeric, { slot, weak: numeric.length < SHORTEST_ALONE });
  }
  const contactless = matchAt(CONTACTLESS, text, at);
  const end = contactless && endOf(contactless, '+');
  if (contactless && end) {
    const weak = contactless[0].split('=').length <= FEWEST_CONTACTLESS_FIELDS;
    if (!weak || text[at] === '+') return [{ slot: 'track3', text: `+${contactless[1]}?`, weak }, end];
  }
  const wallet = whole(WALLET);
  if (wallet) return found(wallet, { slot: 'wallet', weak: wallet.startsWith('#') || wallet.length < SHORTEST_ALONE });
  if (at > 0) return undefined;

  const track1 = whole(OTHER_TRACK_1);
  if (track1) return found(track1, { slot: 'track1', weak: true });
  const bare = matchAt(BARE_PAN, text, at);
  // With nothing after it, this may be the first blocks of a longer number.
  if (bare) return found(bare[0], { pan: bare[1], untrusted: bare[1] === text ? 'end' : undefined });
  const track3 = whole(BARE_NUMERIC_TRACK);
  return track3 ? [{ slot: 'track3', text: `;${track3}?`, weak: true }, track3.length] : undefined;
}

function trackAt(text: string, at: number): Match | undefined {
  return track1At(text, at) ?? track2At(text, at) ?? otherAt(text, at);
}

/** A card without an expiry date has a field separator in its place. */
function dateOf(field: string | undefined): string | undefined {
  return field?.length === 4 ? field : undefined;
}

/** Contactless cards often carry a lone `/` for a name. */
export function cardholderName(field: string): string | undefined {
  const name = field.trim();
  return name === '' || name === '/' ? undefined : name;
}

/** Reads one or more tracks in text, each with an optional LRC. Undefined unless they and padding are all there is. */
export function readTextTracks(text: string): Track[] | undefined {
  const tracks: Track[] = [];
  const pastSeparator = (at: number) => at + (matchAt(SEPARATOR, text, at)?.[0].length ?? 0);
  const isLast = (at: number) => isPadding(text, at) || isPadding(text, pastSeparator(at));
  let match = trackAt(text, 0);
  while (match && tracks.length < MAX_TRACKS) {
    const [track, end] = match;
    tracks.push(track);
    const mayHaveLrc = text[end - 1] === '?';
    if (isLast(end) || (mayHaveLrc && isLast(end + 1))) return tracks;
    match = trackAt(text, pastSeparator(end)) ?? (mayHaveLrc ? trackAt(text, pastSeparator(end + 1)) : undefined);
  }
  return undefined;
}

/** Reads the hex of track 2 equivalent data: nibbles, with `D` for the separator and `F` for padding. */
export function packedTrack2(hex: string): Track | undefined {
  const [, pan, rest, expiry, serviceCode] = /^([1-9]\d{11,18})D((\d{4})(\d{3})?\d{0,20})F*$/.exec(hex) ?? [];
  return pan ? { slot: 'track2', text: `;${pan}=${rest}?`, pan, expiry, serviceCode } : undefined;
}

export function packedPan(hex: string): string | undefined {
  return /^([1-9]\d{11,18})F*$/.exec(hex)?.[1];
}

/**
 * Reads track 2 or a card number as nibbles, followed by padding. Random bytes often look like digits, so the month or
 * the check digit must be valid too. Without a closing `F`, final digits that look like padding are treated as padding.
 */
export function readPackedTrack(bytes: Buffer, text: string): Track | undefined {
  const hex = bytes.toString('hex', 0, 32).toUpperCase();
  const [framed = '', digits = ''] = /^B?(\d+(?:D\d+)?)F/.exec(hex) ?? [];
  // With its start sentinel, `B`, a track may keep its LRC too.
  const closed =
    framed.startsWith('B') && hex.startsWith(framed + lrcOf(framed)) ? hex.slice(0, framed.length + 1) : framed;
  const closedEnd = Math.ceil(closed.length / 2);
  if (closed && /^[0F]?$/.test(hex.slice(closed.length, 2 * closedEnd)) && isPadding(text, closedEnd)) {
    if (packedPan(digits)) return luhnValid(digits) ? { text: '', pan: digits } : undefined;
    return withRealDate(packedTrack2(digits));
  }
  for (let end = 10; end <= Math.min(20, bytes.length); end++) {
    const track = isPadding(text, end) ? withRealDate(packedTrack2(hex.slice(0, 2 * end))) : undefined;
    if (track) return track;
  }
  return undefined;
}

const lrcOf = (nibbles: string) =>
  [...nibbles]
    .reduce((lrc, nibble) => lrc ^ parseInt(nibble, 16), 0)
    .toString(16)
    .toUpperCase();

export const hasRealDate = ({ expiry = '' }: Track) => /(0[1-9]|1[0-2])$/.test(expiry);

function withRealDate(track: Track | undefined): Track | undefined {
  return track?.serviceCode && hasRealDate(track) ? track : undefined;
}
