// AES DUKPT as the host computes it. Clause numbers are those of ANSI X9.24-3:2017.
import { AES_KEY_LENGTHS, aesEncrypt } from './ciphers.js';
import { checkKeyLength, DukptError } from './error.js';
import { checkKsn, counterOf, withCounter } from './ksn.js';

/** Key usage indicators (6.3.2), named from the reader's side: the host decrypts a request with `dataEncrypt`. */
const USAGES = {
  keyEncryption: 0x0002,
  pin: 0x1000,
  macGenerate: 0x2000,
  macVerify: 0x2001,
  macBoth: 0x2002,
  dataEncrypt: 0x3000,
  dataDecrypt: 0x3001,
  dataBoth: 0x3002,
  keyDerivation: 0x8000,
} as const;
const INITIAL_KEY_USAGE = 0x8001;

/** Algorithm indicators (6.3.2). `minParentBytes` is the length of the shortest AES key that is at least as strong. */
const KEY_TYPES = {
  TDES2: { algorithm: 0, bytes: 16, minParentBytes: 16 },
  TDES3: { algorithm: 1, bytes: 24, minParentBytes: 16 },
  AES128: { algorithm: 2, bytes: 16, minParentBytes: 16 },
  AES192: { algorithm: 3, bytes: 24, minParentBytes: 24 },
  AES256: { algorithm: 4, bytes: 32, minParentBytes: 32 },
  HMAC128: { algorithm: 5, bytes: 16, minParentBytes: 16 },
  HMAC192: { algorithm: 5, bytes: 24, minParentBytes: 24 },
  HMAC256: { algorithm: 5, bytes: 32, minParentBytes: 32 },
} as const;

export type AesKeyUsage = keyof typeof USAGES;
export type AesKeyType = keyof typeof KEY_TYPES;

function aesTypeOf(keyBytes: number): AesKeyType {
  if (keyBytes === 16) return 'AES128';
  if (keyBytes === 24) return 'AES192';
  if (keyBytes === 32) return 'AES256';
  throw new DukptError('bad_key_length', `An AES DUKPT key must be 16, 24 or 32 bytes long, not ${keyBytes}.`);
}

/**
 * Derivation data (6.3.2, 6.3.3), one block for each 16 bytes of key: version, block number, usage, algorithm, length
 * in bits, and 8 bytes of the KSN.
 */
function derivationData(usage: number, type: AesKeyType, ksnPart: Buffer): Buffer {
  const { algorithm, bytes } = KEY_TYPES[type];
  const data = Buffer.alloc(bytes > 16 ? 32 : 16);
  for (let at = 0; at < data.length; at += 16) {
    data[at] = 1;
    data[at + 1] = 1 + at / 16;
    data.writeUInt16BE(usage, at + 2);
    data.writeUInt16BE(algorithm, at + 4);
    data.writeUInt16BE(bytes * 8, at + 6);
    data.set(ksnPart, at + 8);
  }
  return data;
}

/** For a BDK inside an HSM: encrypt these blocks under it in ECB mode, and keep the first `keyBytes` of the result. */
export function aesInitialKeyBlocks(ksn: Buffer, keyBytes: number): Buffer {
  checkKsn(ksn, 'AES');
  return derivationData(INITIAL_KEY_USAGE, aesTypeOf(keyBytes), ksn.subarray(0, 8));
}

/**
 * The initial key of an AES DUKPT reader (X9.24-3 6.3.1). It is as long as the BDK.
 *
 * @example
 * const bdk = Buffer.from('FEDCBA9876543210F1F1F1F1F1F1F1F1', 'hex');
 * toHex(deriveAesInitialKey(bdk, parseKsn('123456789012345600000000'))); // => '1273671EA26AC29AFA4D1084127652A1'
 */
export function deriveAesInitialKey(bdk: Buffer, ksn: Buffer): Buffer {
  return aesEncrypt(bdk, aesInitialKeyBlocks(ksn, bdk.length), { mode: 'ecb' }).subarray(0, bdk.length);
}

/** A working key from the derivation key of the same KSN (X9.24-3 6.3.1). TDES keys are not parity-adjusted. */
export function aesWorkingKey(derivationKey: Buffer, ksn: Buffer, usage: AesKeyUsage, type: AesKeyType): Buffer {
  checkKeyLength(derivationKey, AES_KEY_LENGTHS, 'An AES DUKPT key');
  checkKsn(ksn, 'AES');
  const { bytes, minParentBytes } = KEY_TYPES[type];
  if (derivationKey.length < minParentBytes) {
    throw new DukptError(
      'key_too_weak',
      `An ${type} working key cannot come from an AES-${derivationKey.length * 8} BDK. Choose a shorter key type.`,
    );
  }
  const data = derivationData(USAGES[usage], type, ksn.subarray(4));
  return aesEncrypt(derivationKey, data, { mode: 'ecb' }).subarray(0, bytes);
}

/** The derivation key of `counter`. `parent` is the key of that counter with its lowest one bit cleared (6.1). */
export function aesChildKey(parent: Buffer, ksn: Buffer, counter: number): Buffer {
  return aesWorkingKey(parent, withCounter(ksn, counter), 'keyDerivation', aesTypeOf(parent.length));
}

/** The intermediate derivation key of one transaction, from which all its working keys come (X9.24-3 6.4). */
export function deriveAesTransactionKey(initialKey: Buffer, ksn: Buffer): Buffer {
  checkKeyLength(initialKey, AES_KEY_LENGTHS, 'An AES DUKPT key');
  checkKsn(ksn, 'AES');
  const counter = counterOf(ksn);
  let key: Buffer = Buffer.alloc(initialKey.length, initialKey);
  for (let bit = 31; bit >= 0; bit--) {
    if (((counter >>> bit) & 1) === 0) continue;
    const parent = key;
    key = aesChildKey(parent, ksn, ((counter >>> bit) << bit) >>> 0);
    parent.fill(0);
  }
  return key;
}

/**
 * A working key straight from the initial key (X9.24-3 6.4). `usage` is named from the reader's side: the host decrypts
 * a request with the `dataEncrypt` key.
 *
 * @example
 * const initialKey = Buffer.from('1273671EA26AC29AFA4D1084127652A1', 'hex');
 * const ksn = parseKsn('123456789012345600000001');
 * toHex(deriveAesWorkingKey(initialKey, ksn, 'pin', 'AES128')); // => 'AF8CB133A78F8DC2D1359F18527593FB'
 */
export function deriveAesWorkingKey(initialKey: Buffer, ksn: Buffer, usage: AesKeyUsage, type: AesKeyType): Buffer {
  const derivationKey = deriveAesTransactionKey(initialKey, ksn);
  try {
    return aesWorkingKey(derivationKey, ksn, usage, type);
  } finally {
    derivationKey.fill(0);
  }
}

/** The key under which a reader takes a new initial key: the key-encryption key of counter FFFFFFFF (X9.24-3 6.5.3). */
export function deriveAesUpdateKey(initialKey: Buffer, ksn: Buffer, type: AesKeyType): Buffer {
  checkKsn(ksn, 'AES');
  return deriveAesWorkingKey(initialKey, withCounter(ksn, 0xffffffff), 'keyEncryption', type);
}
