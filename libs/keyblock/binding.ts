/** How each version binds a key to its header: by key variants (A, C) or by key derivation (B, D, E). */
import { timingSafeEqual } from 'node:crypto';
import { xor } from '#dukpt';
import { cbcMac, cmac, decrypt, encrypt, type CipherKey } from './ciphers.js';
import { KeyBlockError } from './error.js';

export const VERSIONS = {
  A: { cipher: 'tdes', mode: 'cbc', derived: false, macBytes: 4 },
  B: { cipher: 'tdes', mode: 'cbc', derived: true, macBytes: 8 },
  C: { cipher: 'tdes', mode: 'cbc', derived: false, macBytes: 4 },
  D: { cipher: 'aes', mode: 'cbc', derived: true, macBytes: 16 },
  E: { cipher: 'aes', mode: 'ctr', derived: true, macBytes: 16 },
} as const;

export type KeyBlockVersion = keyof typeof VERSIONS;

export interface ProtectedPayload {
  payload: Buffer;
  mac: Buffer;
}

/** The algorithm indicator of the derivation data, by key length (TR-31:2018 5.3.2, tables 1 and 2). */
const ALGORITHMS: Record<CipherKey['cipher'], Record<number, number>> = {
  tdes: { 16: 0, 24: 1 },
  aes: { 16: 2, 24: 3, 32: 4 },
};
const USAGES = { cbc: 0, mac: 1, ctr: 2 };

function algorithmOf(version: KeyBlockVersion, kbpk: Buffer): number {
  const { cipher } = VERSIONS[version];
  const algorithm = ALGORITHMS[cipher][kbpk.length];
  if (algorithm !== undefined) return algorithm;
  const needed = cipher === 'aes' ? 'an AES protection key of 16, 24 or 32' : 'a TDES protection key of 16 or 24';
  const advice = kbpk.length === 32 ? ' An AES protection key goes with version D.' : '';
  throw new KeyBlockError(
    'bad_kbpk',
    `A version ${version} key block needs ${needed} bytes, and this one has ${kbpk.length}.${advice}`,
  );
}

/**
 * Derives a key by CMAC in counter mode (TR-31:2018 5.3.2.1 for TDES, 5.3.2.3 for AES; ISO 20038:2017 6.3). The input
 * is: counter, usage (2 bytes), separator, algorithm (2), length in bits (2).
 */
function derive(kbpk: CipherKey, algorithm: number, usage: number): Buffer {
  const key = Buffer.alloc(kbpk.key.length);
  const bits = key.length * 8;
  for (let at = 0, counter = 1; at < key.length; counter++) {
    const part = cmac(kbpk, Buffer.of(counter, 0, usage, 0, 0, algorithm, bits >> 8, bits & 0xff));
    at += part.copy(key, at);
    part.fill(0);
  }
  return key;
}

/** Lends `use` the block's encryption and MAC keys, then wipes them. A variant is the KBPK XORed with `E` or `M`. */
function withKeys<T>(
  version: KeyBlockVersion,
  kbpk: Buffer,
  use: (encryption: CipherKey, authentication: CipherKey) => T,
): T {
  const { cipher, mode, derived } = VERSIONS[version];
  const algorithm = algorithmOf(version, kbpk);
  const keyFor = (usage: number, variant: string) =>
    derived ? derive({ cipher, key: kbpk }, algorithm, usage) : xor(kbpk, Buffer.alloc(kbpk.length, variant));
  const encryption = keyFor(USAGES[mode], 'E');
  const authentication = keyFor(USAGES.mac, 'M');
  try {
    return use({ cipher, key: encryption }, { cipher, key: authentication });
  } finally {
    encryption.fill(0);
    authentication.fill(0);
  }
}

function macOf(version: KeyBlockVersion, key: CipherKey, header: Buffer, payload: Buffer): Buffer {
  const { derived, macBytes } = VERSIONS[version];
  const message = Buffer.concat([header, payload]);
  const mac = derived ? cmac(key, message) : cbcMac(key, message);
  message.fill(0);
  return mac.subarray(0, macBytes);
}

/**
 * With derived keys, the MAC covers the header and the clear payload, and is the IV. With variants, the first 8 bytes
 * of the header are the IV, and the MAC covers the header and the encrypted payload.
 */
export function protect(version: KeyBlockVersion, kbpk: Buffer, header: Buffer, clear: Buffer): ProtectedPayload {
  const { mode, derived } = VERSIONS[version];
  return withKeys(version, kbpk, (encryption, authentication) => {
    if (derived) {
      const mac = macOf(version, authentication, header, clear);
      return { payload: encrypt(encryption, mode, mac, clear), mac };
    }
    const payload = encrypt(encryption, mode, header.subarray(0, 8), clear);
    return { payload, mac: macOf(version, authentication, header, payload) };
  });
}

export function unprotect(
  version: KeyBlockVersion,
  kbpk: Buffer,
  header: Buffer,
  { payload, mac }: ProtectedPayload,
): Buffer {
  const { mode, derived } = VERSIONS[version];
  return withKeys(version, kbpk, (encryption, authentication) => {
    const clear = decrypt(encryption, mode, derived ? mac : header.subarray(0, 8), payload);
    if (timingSafeEqual(mac, macOf(version, authentication, header, derived ? clear : payload))) return clear;
    clear.fill(0);
    throw new KeyBlockError(
      'bad_mac',
      'The key block fails its MAC check: the protection key is wrong or the block was changed. Compare the check value of the protection key with the sender.',
    );
  });
}
