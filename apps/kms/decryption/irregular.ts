/** What mobile readers send that is not one CBC message under a standard key. It is tried when all else has failed. */
import { examineCardData, unpackTrack1, type ExaminedCard } from '#card';
import { tdesDecrypt, workingKey } from '#dukpt';
import type { Candidate } from './candidates.js';
import { blockBytes, trackKey, type Variant } from './ciphers.js';
import type { DukptSwipe } from './parsed-swipe.js';

const MAX_TRACKS = 3;
const LONGEST_TRACK = 112;

/** Tracks that were each encrypted from a zero IV, and then joined. Each must be card data by itself. */
function decryptJoined(key: Buffer, ciphertext: Buffer, firmOnly: boolean): ExaminedCard | undefined {
  const read = (fields: Buffer[]) => examineCardData(fields, { firmOnly });
  const tracks: Buffer[] = [];
  let at = 0;
  while (at < ciphertext.length && tracks.length < MAX_TRACKS) {
    let track = tdesDecrypt(key, ciphertext.subarray(at, at + LONGEST_TRACK), { mode: 'cbc' });
    while (track.length > 0 && !read([...tracks, track])) track = track.subarray(0, -blockBytes.tdes);
    if (track.length === 0) return undefined;
    tracks.push(track);
    at += track.length;
  }
  return at === ciphertext.length ? read(tracks) : undefined;
}

/** Almost any bits are six-bit text, so a spoilt block can pass as part of the name, and what follows is in doubt. */
function readSixBit(plaintext: Buffer): ExaminedCard | undefined {
  const text = unpackTrack1(plaintext);
  const read = text && examineCardData([text], { textOnly: true });
  return (
    read && { ...read, masked: { maskedPan: read.masked.maskedPan, luhnValid: read.masked.luhnValid }, isFirm: false }
  );
}

/**
 * The data variant without its last step, in CBC or ECB, and perhaps with six bits to a character. ECB and six-bit
 * text have room for a spliced block, so they are never tried under a key that encrypts PINs.
 */
function decryptUnderBareVariant(
  transactionKey: Buffer,
  ciphertext: Buffer,
  allowsEcb = false,
): ExaminedCard | undefined {
  const key = workingKey(transactionKey, 'dataVariant');
  for (const mode of allowsEcb ? (['cbc', 'ecb'] as const) : (['cbc'] as const)) {
    const plaintext = tdesDecrypt(key, ciphertext, { mode });
    const card = examineCardData([plaintext]) ?? readSixBit(plaintext);
    if (card) return card;
  }
  return undefined;
}

/** For TDES DUKPT ciphertext that came with its KSN alone, and with no IV. */
export function decryptIrregular(
  swipe: DukptSwipe,
  transactionKey: Buffer,
  { variants, opaquePinTags }: Candidate,
): { read: ExaminedCard; variant: Variant } | undefined {
  const ciphertext = Buffer.concat(swipe.fields);
  for (const variant of variants) {
    const read = decryptJoined(trackKey(transactionKey, variant), ciphertext, variant === 'pin' && !opaquePinTags);
    if (read) return { read, variant };
  }
  const read = variants.includes('data') && decryptUnderBareVariant(transactionKey, ciphertext, swipe.allowsEcb);
  return read ? { read, variant: 'data' } : undefined;
}
