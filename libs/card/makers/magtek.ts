/**
 * MagTek's MagneSafe V5 streaming format:
 * masked tracks | status | track 1 | track 2 | track 3 | MagnePrint status | MagnePrint | serial | session ID | KSN |
 * optional counter | CRC | encrypted CRC | format code
 */
import { CardDataError } from '../error.js';
import { hasClearTrack, noCard, sentInClear } from './clear.js';
import { crc16 } from './crc.js';
import { serialOf, type MakerSwipe } from './swipe.js';

const KSN_FIELD = 9;
const LONGEST_NAME = 26;
/** Bit 11 of the status, which is sent low byte first (D998200115, 6.6). */
const DATA_VARIANT = 0x0008;

function damaged(fault: string): CardDataError {
  return new CardDataError('bad_swipe', `This MagTek line ${fault}. Send the reader's whole output, unchanged.`);
}

/** The masked tracks as the reader may have sent them. Pasting adds and collapses spaces, and the name has real ones. */
function* maskedTrackCandidates(masked: string): Generator<string> {
  const pasted = masked.replace(/[\t\r\n]/g, '').trim();
  yield pasted;
  const [before = '', name = '', ...after] = pasted.split('^');
  const tight = (text: string) => text.replaceAll(' ', '');
  if (after.length === 0) yield tight(pasted);
  if (after.length === 0 || name.length > 4 * LONGEST_NAME) return;
  for (const words of new Set([name.trimEnd(), tight(name)])) {
    for (let width = words.length; width <= LONGEST_NAME; width++) {
      yield `${tight(before)}^${words.padEnd(width)}^${tight(after.join('^'))}`;
    }
  }
}

/** The CRC covers all that precedes it, with the last separator. A reader can be set to leave it out. */
function verifyCrc(masked: string, parts: string[]): void {
  const at = parts[KSN_FIELD + 1]?.length === 6 ? KSN_FIELD + 2 : KSN_FIELD + 1;
  const crc = parts[at] ?? '';
  if (crc === '' || crc === '0000') return;
  if (!/^[\dA-F]{4}$/.test(crc)) throw damaged('has a CRC that is not four hex digits');
  const covered = `|${parts.slice(1, at).join('|')}|`;
  const sent = Buffer.from(crc, 'hex').readUInt16LE();
  for (const candidate of maskedTrackCandidates(masked)) if (crc16(candidate + covered) === sent) return;
  throw new CardDataError(
    'bad_check_bytes',
    'The CRC of this MagTek line does not match its content: it was changed on the way. Read the card again.',
  );
}

export function parseMagTek(input: string): MakerSwipe | undefined {
  const maskEnd = input.indexOf('|');
  if (maskEnd < 0) return undefined;
  // Over USB HID and Bluetooth the line is filled up with `x`, after the format code, where nothing is read.
  const parts = input.replace(/\s+/g, '').toUpperCase().split('|');
  const [masked = '', status = '', track1 = '', track2 = '', track3 = '', , , serialField = '', , ksn] = parts;
  if (!/^[\dA-F]{4}$/.test(status) || !(masked.includes('?') || parts.length > KSN_FIELD + 3)) return undefined;
  if (ksn === undefined) throw damaged('ends before its KSN');
  const tracks = [track1, track2, track3];
  if (tracks.some((track) => hasClearTrack(track) || hasClearTrack(Buffer.from(track, 'hex').toString('latin1')))) {
    throw sentInClear('MagTek line', 'Set the reader to security level 3.');
  }
  if (ksn === '' && !tracks.some((track) => /^[\dA-F]+$/.test(track))) throw noCard('MagTek line');
  if (!/^[\dA-F]{20}$/.test(ksn)) throw damaged('has a KSN that is not 20 hex digits');

  const broken = tracks.findIndex((track) => !/^([\dA-F]{16})*$/.test(track));
  if (broken >= 0) throw damaged(`has a track ${broken + 1} that is not whole blocks of 8 bytes in hex`);
  verifyCrc(input.slice(0, maskEnd).toUpperCase(), parts);
  const fields = tracks.filter(Boolean).map((track) => Buffer.from(track, 'hex'));
  if (fields.length === 0) throw damaged('has no encrypted track, as when the card was misread or the keys are spent');

  const serial = serialOf(serialField);
  const variant = parseInt(status, 16) & DATA_VARIANT ? 'data' : 'pin';
  const swipe = { format: 'magtek', ksn: Buffer.from(ksn, 'hex'), cipher: 'tdes', variant } as const;
  return { ...swipe, fields, ...(serial && { serial }), hashes: [] };
}
