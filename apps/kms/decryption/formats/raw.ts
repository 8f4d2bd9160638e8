import type { DecryptItem } from '#api';
import { parseMakerSwipe } from '#card';
import { parseHex } from '#dukpt';
import { invalid } from '../../problem.js';
import { blockBytes } from '../ciphers.js';
import { ksnFields, type DukptSwipe } from '../parsed-swipe.js';

/** A KSN and a ciphertext that the caller has taken out of the payload itself. */
export function readRaw(ksn: Buffer, text: string, { variant, device, key, ...item }: DecryptItem): DukptSwipe {
  if (isWholeOutput(text)) {
    throw invalid(
      'payload_as_ciphertext',
      "That is a reader's whole output, not just its ciphertext. Send it as `payload`.",
    );
  }
  const ciphertext = parseHex(text, 'The ciphertext');
  const iv = item.iv === undefined ? undefined : parseHex(item.iv, 'The IV');
  if (ciphertext.length === 0 || ciphertext.length % blockBytes.tdes !== 0) {
    throw invalid(
      'bad_data_length',
      `The ciphertext is ${ciphertext.length} bytes, not whole blocks: the block size is 8 bytes for TDES and 16 for AES.`,
    );
  }
  const ciphers = (ksn.length === 12 ? (['aes', 'tdes'] as const) : (['tdes', 'aes'] as const)).filter(
    (cipher) => ciphertext.length % blockBytes[cipher] === 0 && (!iv || iv.length === blockBytes[cipher]),
  );
  if (ciphers.length === 0) throw invalid('bad_iv', 'The IV is one block: 8 bytes for TDES, or 16 for AES.');
  const nonZeroIv = iv?.some((byte) => byte !== 0) ? iv : undefined;
  return { format: 'raw', fields: [ciphertext], ...ksnFields(ksn), ciphers, variant, iv: nonZeroIv, device, key };
}

/** Spares most ciphertexts the parsers: a frame's or a report's first bytes, or a tag that holds a KSN. */
const mayBeWhole = /^\s*(0\s*[012]|2|56\s*69)|[DF]FEE[12]|DFDF5|C[03]0[AC]|<DvcMsg/i;

function isWholeOutput(text: string): boolean {
  if (text.includes('|')) return true;
  try {
    return mayBeWhole.test(text) && parseMakerSwipe(text) !== undefined;
  } catch {
    // Ciphertext may begin like a frame by chance.
    return false;
  }
}
