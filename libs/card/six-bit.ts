/** Track 1 as the stripe holds it: each character less 0x20, in six bits, high bit first (ISO/IEC 7811-2). */
import { isPadding } from './padding.js';
import { readTextTracks, type Track } from './tracks.js';

const LONGEST = 128;
const END_SENTINEL = '?'.charCodeAt(0) - 0x20;
/** The six bits of `%`, and the first two of `B`. */
const FIRST_BYTE = 0x16;

/**
 * Track 1 as text, from the six bits a character that the stripe holds. Undefined unless only padding follows the end
 * sentinel, or the right LRC and then padding.
 */
export function unpackTrack1(bytes: Buffer): Buffer | undefined {
  if (bytes.length > LONGEST) return undefined;
  const bits = [...bytes].map((byte) => byte.toString(2).padStart(8, '0')).join('');
  const codes = (bits.match(/.{6}/g) ?? []).map((code) => parseInt(code, 2));
  const track = codes.slice(0, codes.indexOf(END_SENTINEL) + 1);
  const endsAfter = (characters: number) => {
    const end = Math.ceil((6 * characters) / 8);
    return !bits.slice(6 * characters, 8 * end).includes('1') && isPadding(bytes.toString('latin1'), end);
  };
  const hasLrc = codes[track.length] === track.reduce((lrc, code) => lrc ^ code, 0);
  const isWhole = track.length > 0 && (endsAfter(track.length) || (hasLrc && endsAfter(track.length + 1)));
  return isWhole ? Buffer.from(track.map((code) => code + 0x20)) : undefined;
}

/** Almost any bits are six-bit text, so only a track with a card number counts, and all after the number is in doubt. */
export function readSixBitTrack(bytes: Buffer): Track[] | undefined {
  const text = bytes[0] === FIRST_BYTE && unpackTrack1(bytes)?.toString('latin1');
  const [track] = (text && readTextTracks(text)) || [];
  return track?.pan ? [{ ...track, onlyPanIsFirm: true }] : undefined;
}
