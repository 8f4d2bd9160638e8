/**
 * MagTek's binary report, over USB HID or Bluetooth (D998200115, table 6-1). Its fields are at fixed offsets, and it has
 * no header and no CRC, so it is known by its shape. Later versions only add fields at the end.
 */
import { CardDataError } from '../error.js';
import { hasClearTrack, noCard, sentInClear } from './clear.js';
import { serialOf, type MakerSwipe } from './swipe.js';

const AT = { lengths: 3, cardType: 6, tracks: 7, serial: 477, status: 493, ksn: 495, end: 505 };
const TRACK_BYTES = 112;
const TRACKS_END = AT.tracks + 3 * TRACK_BYTES;
const LONGEST_REPORT = 2048;
/** Bits of the encryption status, which is sent high byte first (6.6). */
const ENCRYPTING = 0x0006;
const DATA_VARIANT = 0x0800;

function damaged(fault: string): CardDataError {
  return new CardDataError('bad_swipe', `This MagTek report ${fault}. Send the reader's whole output, unchanged.`);
}

/** A byte that comes twice is followed by the length of its run (3.2). */
function expandRuns(bytes: Buffer): Buffer {
  const expanded: number[] = [];
  for (let at = 0; at < bytes.length && expanded.length < LONGEST_REPORT;) {
    const byte = bytes.readUInt8(at);
    const isRun = bytes[at + 1] === byte;
    for (let left = isRun ? (bytes[at + 2] ?? 0) : 1; left > 0; left--) expanded.push(byte);
    at += isRun ? 3 : 1;
  }
  return Buffer.from(expanded);
}

/** A report ID may come first, or Bluetooth's format byte (01 if compressed), with or without two bytes of length. */
function* readings(bytes: Buffer): Generator<Buffer> {
  yield bytes;
  for (const lead of [1, 3]) {
    yield bytes.subarray(lead);
    if (bytes[0] === 1) yield expandRuns(bytes.subarray(lead));
  }
}

/** Three decode statuses, three lengths and a card type. */
function hasOpening(report: Buffer): boolean {
  const most = [1, 1, 1, TRACK_BYTES, TRACK_BYTES, TRACK_BYTES, 7];
  return report.length > AT.tracks + TRACK_BYTES && most.every((limit, at) => report.readUInt8(at) <= limit);
}

/** Undefined unless each track is as long as it says, and zeros fill the rest of its field. */
function tracksOf(report: Buffer): Buffer[] | undefined {
  const tracks: Buffer[] = [];
  for (const [n, length] of report.subarray(AT.lengths, AT.cardType).entries()) {
    const field = report.subarray(AT.tracks + n * TRACK_BYTES).subarray(0, TRACK_BYTES);
    const track = field.subarray(0, length);
    if (field.subarray(length).some(Boolean) || (track.length > 0 && !track.some(Boolean))) return undefined;
    if (length > 0) tracks.push(track);
  }
  return tracks;
}

function swipeOf(report: Buffer, fields: Buffer[]): MakerSwipe | undefined {
  if (report.length < AT.end) {
    if (fields.length === 0) return undefined;
    throw damaged('ends before its KSN');
  }
  const status = report.readUInt16BE(AT.status);
  const ksn = report.subarray(AT.ksn, AT.end);
  const isEncrypting = (status & ENCRYPTING) === ENCRYPTING;
  if (fields.length === 0 && !isEncrypting) return undefined;
  if (fields.length === 0 || (!isEncrypting && !ksn.some(Boolean))) throw noCard('MagTek report');
  if (fields.some((field) => field.length % 8 !== 0)) throw damaged('has a track that is not whole blocks of 8 bytes');
  const serial = serialOf(report.toString('latin1', AT.serial, AT.status));
  const variant = status & DATA_VARIANT ? 'data' : 'pin';
  return { format: 'magtek', ksn, cipher: 'tdes', variant, fields, ...(serial && { serial }), hashes: [] };
}

export function parseMagTekReport(bytes: Buffer): MakerSwipe | undefined {
  if ((bytes[0] ?? 0) > 1) return undefined;
  for (const report of readings(bytes)) {
    if (!hasOpening(report)) continue;
    // The masked tracks come later in the report. They are masked with digits, and would look like clear ones.
    if (hasClearTrack(report.toString('latin1', AT.tracks, TRACKS_END))) {
      throw sentInClear('MagTek report', 'Set the reader to security level 3.');
    }
    const fields = tracksOf(report);
    const swipe = fields && swipeOf(report, fields);
    if (swipe) return swipe;
  }
  return undefined;
}
