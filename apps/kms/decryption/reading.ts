import type { Decryption, DecryptItem } from '#api';
import { parseMakerSwipe, type MakerSwipe } from '#card';
import { initialKsn, parseHex, parseKsn, toHex } from '#dukpt';
import { parseSwipe, type Swipe } from '#protocol';
import { invalid, Problem } from '../problem.js';
import { blockBytes, type Cipher, type Variant } from './ciphers.js';

interface Common {
  format: Decryption['format'];
  /** Ciphertext; a field may be empty. */
  fields: Buffer[];
  /** Other ways to cut each field, when a prefix or suffix could itself be hex or base64. */
  otherCuts?: Buffer[][];
  /** Wallet data that came in clear. */
  wallet?: string;
  device?: string;
  key?: string;
}

export interface DukptReading extends Common {
  ksn: Buffer;
  /** The initial KSN in hex, by which the device is found. */
  origin: string;
  /** Those that the input allows, the likeliest first. */
  ciphers: Cipher[];
  variant?: Variant;
  iv?: Buffer;
  /** Only for a caller that sees card numbers: by reordering ECB blocks, another could move hidden digits into view. */
  allowsEcb?: boolean;
  sessionId?: Buffer;
  maker?: MakerSwipe;
}

export interface RsaReading extends Common {
  ksn?: undefined;
}

/** What a request says, before any key is looked for. */
export type Reading = DukptReading | RsaReading;

const malformed = (message: string) => new Problem(400, 'invalid_request', message);
const located = (ksn: Buffer) => ({ ksn, origin: toHex(initialKsn(ksn)) });

export function readItem(item: DecryptItem): Reading {
  const { payload, ksn, ciphertext, variant, iv, device, key } = item;
  if (payload === undefined) {
    if (ksn === undefined || ciphertext === undefined) throw malformed('Give `payload`, or `ksn` and `ciphertext`.');
    return readRaw(parseKsn(ksn), ciphertext, item);
  }
  if (ksn !== undefined || ciphertext !== undefined || variant !== undefined || iv !== undefined) {
    throw malformed('A `payload` is whole: it takes no `ksn`, `ciphertext`, `variant` or `iv`.');
  }

  // A MagTek line opens with masked tracks, which could pass for a Bezel5's clear output.
  const opensAsBezel5 = payload[1] === '|';
  const maker = opensAsBezel5 ? undefined : parseMakerSwipe(payload);
  if (maker) {
    const { format, fields, cipher, variant } = maker;
    // Some outputs do not state their cipher.
    const ciphers: Cipher[] = cipher === 'aes' ? ['aes', 'tdes'] : ['tdes', 'aes'];
    return { format, fields, ...located(maker.ksn), ciphers, variant, maker, device, key };
  }
  const swipe = parseSwipe(payload);
  if (swipe) return readBezel5(swipe, device, key);
  throw invalid(
    'unknown_format',
    'The payload is not the output of a Bezel5, an ID TECH or a MagTek reader. For others, send `ksn` and `ciphertext`.',
  );
}

function readBezel5(swipe: Swipe, device: string | undefined, key: string | undefined): Reading {
  const { tracks, otherReadings: otherCuts, wallet } = swipe;
  if (swipe.output === 'rsa') {
    if (device === undefined && key === undefined) {
      throw invalid('device_required', 'An RSA swipe has no KSN. Name its `device`, or its host `key`.');
    }
    return { format: 'bezel5', fields: tracks, otherCuts, wallet, device, key };
  }
  const { output, ksn, sessionId, encryptedWallet } = swipe;
  const fields = encryptedWallet ? [...tracks, encryptedWallet] : tracks;
  const ciphers: Cipher[] = output === 'dukpt' ? ['tdes', 'aes'] : [output === 'dukpt-aes' ? 'aes' : 'tdes'];
  const origin = toHex(initialKsn(ksn));
  return { format: 'bezel5', fields, otherCuts, wallet, ksn, origin, ciphers, sessionId, device, key };
}

function readRaw(ksn: Buffer, text: string, { variant, device, key, ...item }: DecryptItem): DukptReading {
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
  return { format: 'raw', fields: [ciphertext], ...located(ksn), ciphers, variant, iv: nonZeroIv, device, key };
}

function isWholeOutput(text: string): boolean {
  if (text.includes('|')) return true;
  try {
    return /^\s*0\s*2|[DF]FEE[12]|DFDF54|<DvcMsg/i.test(text) && parseMakerSwipe(text) !== undefined;
  } catch {
    // Ciphertext may begin like a frame by chance.
    return false;
  }
}
