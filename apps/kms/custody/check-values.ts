import { createCipheriv } from 'node:crypto';
import { checkValue, parseHex, toHex } from '#dukpt';
import { symmetricTypes, type SymmetricType } from './key-policy.js';

export interface CheckValues {
  /** What Keyroom shows and records. */
  kcv: string;
  /** Only an AES key has one: a zero block encrypted as for TDES. Some senders still print it in place of the CMAC. */
  legacyKcv?: string;
}

export function checkValuesOf(type: SymmetricType, key: Buffer): CheckValues {
  const { algorithm } = symmetricTypes[type];
  const kcv = checkValue(key, algorithm);
  if (algorithm !== 'aes') return { kcv };
  const block = createCipheriv(`aes-${key.length * 8}-ecb`, key, null).update(Buffer.alloc(16));
  const legacyKcv = toHex(block.subarray(0, 3));
  // The whole block gives the CMAC's subkeys.
  block.fill(0);
  return { kcv, legacyKcv };
}

/** A component as a form prints it: in groups, with spaces, dashes or colons between them. */
export const parseComponent = (text: string) => parseHex(text.replace(/[:\u2010-\u2015-]/g, ' '), 'The component');
