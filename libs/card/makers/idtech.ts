/** ID TECH's encrypted magnetic stripe output (80000502-001). Field numbers are those of that document. */
import { CardDataError } from '../error.js';
import { hasClearTrack, noCard, sentInClear } from './clear.js';
import { damaged, maskedSpan, openFrame } from './idtech-frame.js';
import { serialOf, type MakerSwipe, type TrackHash } from './swipe.js';

const KSN_BYTES = 10;
const KSN_SIZES = [KSN_BYTES, 12];
/** Bits 4-2 of the first option byte, which name the scheme if bit 1 is set. */
const AES_DUKPT = 0b101;
const SERIAL_BYTES = 10;
const SHA1_BYTES = 20;
/** Fields 24 and 25: a two-byte length and the MAC. The KSN of its key follows. */
const MAC_BYTES = 2 + 16;

const wholeBlocks = (length: number, block: number) => Math.ceil(length / block) * block;
const misfit = () => damaged('has fields that do not add up to its length');

/** Readers that may not reveal a track's hash send zeros in its place. */
const isReal = (hash: TrackHash) => hash.digest.some(Boolean);

function notEncrypted(data: Buffer): CardDataError {
  return hasClearTrack(data.toString('latin1', maskedSpan(data).start))
    ? sentInClear('ID TECH frame', 'Set the reader to DUKPT encryption.')
    : noCard('ID TECH frame');
}

function unsupported(scheme: string): CardDataError {
  return new CardDataError('unsupported_encryption', `This ID TECH frame is encrypted ${scheme}. Only DUKPT is read.`);
}

const optionsOf = (data: Buffer) => ((data[1] ?? 0) & 0x40 && data[7] ? (data[8] ?? 0) : 0);

function readEnhanced(data: Buffer): MakerSwipe {
  const [clearFlags = 0, sentFlags = 0] = data.subarray(5);
  const options = optionsOf(data);
  const scheme = options & 0x02 ? (options >> 2) & 0x07 : undefined;
  if (!(sentFlags & 0x07)) throw notEncrypted(data);
  if (clearFlags & 0x08) throw unsupported('under a fixed key');

  // Under another scheme the cipher is not stated. If the frame has a KSN and a layout fits, it is worth trying.
  const stated = scheme === AES_DUKPT || (scheme === undefined && clearFlags & 0x10) ? 'aes' : 'tdes';
  const isOther = scheme !== undefined && scheme !== AES_DUKPT;
  const swipe = sentFlags & 0x80 && (readFields(data, stated) ?? (isOther && readFields(data, 'aes')));
  if (swipe) return swipe;
  if (isOther) throw unsupported('under another scheme, such as TransArmor');
  throw sentFlags & 0x80 ? misfit() : unsupported('without a KSN');
}

/** Undefined if the fields do not add up to the frame's length under this cipher. */
function readFields(data: Buffer, cipher: MakerSwipe['cipher']): MakerSwipe | undefined {
  const [, , length1 = 0, length2 = 0, length3 = 0, clearFlags = 0, sentFlags = 0] = data;
  const options = optionsOf(data);
  const block = cipher === 'aes' ? 16 : 8;
  const algorithm = options & 0x01 ? 'sha256' : 'sha1';
  const hashBytes = algorithm === 'sha256' ? 32 : SHA1_BYTES;
  const tracks = [length1, length2, length3].map((length, i) => ({
    length,
    encrypted: length > 0 && (sentFlags & (0x01 << i)) !== 0,
    hashed: (sentFlags & (0x08 << i)) !== 0,
  }));
  const encrypted = tracks.filter((track) => track.encrypted);
  const hashed = tracks.filter((track) => track.hashed);

  const masked = maskedSpan(data);
  let at = masked.start + masked.length;
  const take = (count: number) => data.subarray(at, (at += count));
  const fields = encrypted.map(({ length }) => take(wholeBlocks(length, block)));

  // No flag gives the size of the session ID or of the KSN (12 bytes in AES DUKPT), so take the sizes that fit.
  const serialBytes = clearFlags & 0x80 ? SERIAL_BYTES : 0;
  const left = data.length - at - hashed.length * hashBytes - serialBytes;
  const sizes = (sentFlags & 0x40 ? [8, block] : [0])
    .flatMap((session) => (cipher === 'aes' ? KSN_SIZES : [KSN_BYTES]).map((ksn) => ({ session, ksn })))
    .find(({ session, ksn }) => session + ksn + (options & 0x20 ? MAC_BYTES + ksn : 0) === left);
  if (!sizes || fields.length === 0) return undefined;

  take(sizes.session);
  const hashes = hashed
    .map((track): TrackHash => {
      return { field: encrypted.indexOf(track), offset: 0, length: track.length, algorithm, digest: take(hashBytes) };
    })
    .filter((hash) => hash.field >= 0 && isReal(hash));
  const serial = serialOf(take(serialBytes).toString('latin1'));
  const variant = clearFlags & 0x40 ? 'pin' : 'data';
  return { format: 'idtech', ksn: take(sizes.ksn), cipher, variant, fields, ...(serial && { serial }), hashes };
}

/** Tracks 1 and 2 are encrypted as one. The cipher is not stated: it is TDES unless only AES blocks fit. */
function readOriginal(data: Buffer): MakerSwipe {
  const [, , length1 = 0, length2 = 0] = data;
  const masked = maskedSpan(data);
  const start = masked.start + masked.length;
  if (start === data.length) throw notEncrypted(data);

  for (const [cipher, block] of [['tdes', 8] as const, ['aes', 16] as const]) {
    const end = start + wholeBlocks(length1 + length2, block);
    const hashCount = (data.length - KSN_BYTES - end) / SHA1_BYTES;
    if (end === start || ![0, 2, 3].includes(hashCount)) continue;
    const hashes = [length1, length2].slice(0, hashCount).map((length, i): TrackHash => {
      const digest = data.subarray(end + i * SHA1_BYTES, end + (i + 1) * SHA1_BYTES);
      return { field: 0, offset: i * length1, length, algorithm: 'sha1', digest };
    });
    return {
      format: 'idtech',
      ksn: data.subarray(-KSN_BYTES),
      cipher,
      variant: 'data',
      fields: [data.subarray(start, end)],
      hashes: hashes.filter((hash) => hash.length > 0 && isReal(hash)),
    };
  }
  throw misfit();
}

/** Whether the bytes are just `count` texts, each with its length in front. */
function holdsTexts(bytes: Buffer, count: number): boolean {
  let at = 0;
  for (let left = count; left > 0; left--) at += 1 + (bytes[at] ?? 0);
  return at === bytes.length;
}

/**
 * Type 85, four zeros, a status byte, a length, the encrypted entry, a hash, the clear texts that the status announces,
 * the KSN. The cipher is not stated: it is TDES unless the texts fit only after AES blocks.
 */
function readOriginalKeyed(data: Buffer): MakerSwipe {
  const [status = 0, length = 0] = data.subarray(5);
  const texts = [1, 2, 4].filter((bit) => status & bit).length;
  const hasRoom = (end: number) => end > 7 && end + SHA1_BYTES + KSN_BYTES <= data.length;
  const fits = (end: number) => hasRoom(end) && holdsTexts(data.subarray(end + SHA1_BYTES, -KSN_BYTES), texts);
  const [tdesEnd, aesEnd] = [7 + wholeBlocks(length, 8), 7 + wholeBlocks(length, 16)];
  if (!hasRoom(tdesEnd)) throw misfit();
  const cipher = !fits(tdesEnd) && fits(aesEnd) ? 'aes' : 'tdes';
  const fields = [data.subarray(7, cipher === 'aes' ? aesEnd : tdesEnd)];
  return { format: 'idtech', ksn: data.subarray(-KSN_BYTES), cipher, variant: 'data', fields, hashes: [] };
}

export function parseIdTech(text: string): MakerSwipe | undefined {
  const data = openFrame(text);
  if (!data) return undefined;
  if (data.length < 7) throw misfit();
  if (data.toString('hex', 0, 5) === '8500000000') return readOriginalKeyed(data);
  return data.readUInt8(0) < 0x80 ? readOriginal(data) : readEnhanced(data);
}
