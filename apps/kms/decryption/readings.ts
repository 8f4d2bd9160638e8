/**
 * The ways in which a ciphertext may have been made. Key, cipher, mode and layout are independent of each other, and of
 * the plaintext's encoding and padding, which `examineCardData` finds. Every allowed combination is tried.
 */
import type { ExamineOptions } from '#card';
import { workingKey, type KeyVariant } from '#dukpt';
import type { Candidate } from './candidates.js';
import { aesDukptKeys, blockBytes, decryptFields, type Cipher, type CipherMode, type Variant } from './ciphers.js';
import type { DukptSwipe } from './parsed-swipe.js';

/**
 * For each variant that a grant or a device names: its TDES DUKPT keys, the standard one first, and whether it is for
 * card data alone. ECB and six-bit text have room for a spliced block, so a key that may encrypt PINs gets neither.
 */
const variantTable: Record<Variant, { keys: KeyVariant[]; isForCardsOnly: boolean }> = {
  data: { keys: ['dataRequest', 'dataVariant'], isForCardsOnly: true },
  pin: { keys: ['pin'], isForCardsOnly: false },
  transaction: { keys: ['transaction'], isForCardsOnly: false },
};

export interface Reading {
  key: Buffer;
  variant: Variant;
  cipher: Cipher;
  mode: CipherMode;
  /** The one field is several tracks, each encrypted from a zero IV. */
  isJoined: boolean;
  rules: ExamineOptions;
}

/** A mode, whether the tracks are joined, and the variants that may be tried like that. */
type Way = [CipherMode, boolean, Variant[]];

/** The likeliest first. `ownMode` is the mode on the device's record, or CBC. */
export function* readingsOf(
  swipe: DukptSwipe,
  transactionKey: Buffer,
  { variants, opaquePinTags }: Candidate,
  ownMode: CipherMode,
): Generator<Reading> {
  const { ksn, iv } = swipe;
  // What a known model sends is known exactly.
  const isKnownModel = swipe.format !== 'raw' && !swipe.maker;
  const usual = iv ? 'cbc' : ownMode;
  const ways: Way[] = [[usual, false, variants]];
  if (!isKnownModel && !iv && usual !== 'ecb') {
    if (swipe.format === 'raw') ways.push(['cbc', true, variants]);
    if (swipe.allowsEcb) ways.push(['ecb', false, variants.filter((variant) => variantTable[variant].isForCardsOnly)]);
  }

  for (const [mode, isJoined, allowed] of ways) {
    for (const variant of allowed) {
      const { keys, isForCardsOnly } = variantTable[variant];
      for (const cipher of swipe.ciphers) {
        const rules: ExamineOptions = {
          blockBytes: blockBytes[cipher],
          // ECB that is only a guess is tried for callers who see everything, so it needs none of ECB's limits.
          mode: mode === usual ? mode : 'cbc',
          // A sender who chooses the IV could dress a PIN block up as packed digits, but not as text.
          textOnly: iv !== undefined && variant === 'pin',
          firmOnly: variant === 'pin' && !opaquePinTags,
          sixBit: isForCardsOnly && !isKnownModel,
        };
        const reading = (key: Buffer) => ({ key, variant, cipher, mode, isJoined, rules });
        if (ksn.length === 12) yield* aesDukptKeys(transactionKey, ksn, variant, cipher).map(reading);
        else for (const name of isKnownModel ? keys.slice(0, 1) : keys) yield reading(workingKey(transactionKey, name));
      }
    }
  }
}

const MAX_TRACKS = 3;
const LONGEST_TRACK = 112;

/** The plaintexts of joined tracks. `isCard` must hold as each is added. */
export function decryptJoined(
  { key, cipher }: Reading,
  ciphertext: Buffer,
  isCard: (plaintexts: Buffer[]) => boolean,
): Buffer[] | undefined {
  const tracks: Buffer[] = [];
  let at = 0;
  while (at < ciphertext.length && tracks.length < MAX_TRACKS) {
    let [track] = decryptFields(key, [ciphertext.subarray(at, at + LONGEST_TRACK)], cipher, { mode: 'cbc' });
    while (track?.length && !isCard([...tracks, track])) track = track.subarray(0, -blockBytes[cipher]);
    if (!track?.length) return undefined;
    tracks.push(track);
    at += track.length;
  }
  return at === ciphertext.length ? tracks : undefined;
}
