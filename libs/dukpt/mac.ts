// MACs under DUKPT working keys. Like `tdesEncrypt`, these are for transaction keys only.
import { createHmac, timingSafeEqual } from 'node:crypto';
import { aesWorkingKey } from './aes-dukpt.js';
import { cmac, pad } from './block-macs.js';
import { aesEncrypt, tdesEncrypt } from './ciphers.js';
import { DukptError } from './error.js';
import { retailMac, workingKey } from './tdes-dukpt.js';

/** `retail` is ISO 9797-1 algorithm 3 (X9.19), and `cbc` is its algorithm 1. */
export type MacAlgorithm = 'retail' | 'cbc' | 'cmac' | 'hmac-sha256';

export interface MacOptions {
  /** By default `retail` under TDES DUKPT, and `cmac` under AES DUKPT. */
  algorithm?: MacAlgorithm;
  /** The ISO 9797-1 padding method, for `retail` and `cbc`. By default 1, which is zeros. */
  padding?: 1 | 2 | 3;
  /** The length of the working key under AES DUKPT. By default that of the BDK. */
  keyBits?: 128 | 192 | 256;
}

const SHORTEST_MAC = 4;
const badOptions = (message: string) => new DukptError('bad_mac_options', message);

/**
 * The whole MAC of a message under a working key.
 *
 * @example
 * const key = Buffer.from('AAAAAAAAAAAAAAAABBBBBBBBBBBBBBBB', 'hex');
 * toHex(computeMac(key, 'tdes', 'cbc', Buffer.from('hello world'))); // => '68D9038F23360DF3'
 */
export function computeMac(
  key: Buffer,
  cipher: 'tdes' | 'aes',
  algorithm: MacAlgorithm,
  message: Buffer,
  padding: 1 | 2 | 3 = 1,
): Buffer {
  if (algorithm === 'hmac-sha256') return createHmac('sha256', key).update(message).digest();
  const [encrypt, size] = cipher === 'aes' ? [aesEncrypt, 16] : [tdesEncrypt, 8];
  const lastBlock = (data: Buffer) => encrypt(key, data, { mode: 'cbc' }).subarray(-size);
  if (algorithm === 'cmac') return cmac(lastBlock, message, size);
  if (algorithm === 'cbc') return lastBlock(pad(message, padding, size));
  if (cipher === 'aes') throw badOptions('The retail MAC is made with DES, not with AES.');
  return retailMac(key, pad(message, padding, size));
}

/** Refuses options that do not go together, or do not go with this kind of KSN. Gives the algorithm and its length. */
export function checkMacOptions(ksn: Buffer, options: MacOptions): { algorithm: MacAlgorithm; bytes: number } {
  const isAes = ksn.length === 12;
  const { algorithm = isAes ? 'cmac' : 'retail', padding, keyBits } = options;
  const isIso = algorithm === 'retail' || algorithm === 'cbc';
  if (isAes && isIso) throw badOptions('Under AES DUKPT, the algorithm is cmac or hmac-sha256.');
  if (!isAes && algorithm === 'hmac-sha256')
    throw badOptions('Under TDES DUKPT, the algorithm is retail, cbc or cmac.');
  if (!isAes && keyBits) throw badOptions('Only AES DUKPT has a choice of key lengths.');
  if (!isIso && padding) throw badOptions('Only the retail and cbc algorithms have a choice of paddings.');
  return { algorithm, bytes: algorithm === 'hmac-sha256' ? 32 : isAes ? 16 : 8 };
}

/**
 * The whole MAC of a reader's request, or of the host's response, from the transaction key of that KSN (X9.24-1 A.4.1,
 * X9.24-3 6.3.2). The two directions have different keys.
 *
 * @example
 * const key = Buffer.from('042666B49184CFA368DE9628D0397BC9', 'hex');
 * const ksn = parseKsn('FFFF9876543210E00001');
 * toHex(dukptMac(key, ksn, 'request', Buffer.from('4012345678909D987'))); // => '9CCC78173FC4FB64'
 */
export function dukptMac(
  transactionKey: Buffer,
  ksn: Buffer,
  direction: 'request' | 'response',
  message: Buffer,
  options: MacOptions = {},
): Buffer {
  const { algorithm } = checkMacOptions(ksn, options);
  const isAes = ksn.length === 12;
  const bits = options.keyBits ?? ((8 * transactionKey.length) as 128 | 192 | 256);
  const type = `${algorithm === 'hmac-sha256' ? 'HMAC' : 'AES'}${bits}` as const;
  // AES usages are named from the reader's side: it generates a request's MAC, and verifies a response's.
  const key = isAes
    ? aesWorkingKey(transactionKey, ksn, direction === 'request' ? 'macGenerate' : 'macVerify', type)
    : workingKey(transactionKey, direction === 'request' ? 'macRequest' : 'macResponse');
  try {
    return computeMac(key, isAes ? 'aes' : 'tdes', algorithm, message, options.padding);
  } finally {
    key.fill(0);
  }
}

/** Whether `sent` is the whole MAC or its first bytes, compared in constant time. Under 4 bytes never match. */
export function macMatches(whole: Buffer, sent: Buffer): boolean {
  const fits = sent.length >= SHORTEST_MAC && sent.length <= whole.length;
  return fits && timingSafeEqual(whole.subarray(0, sent.length), sent);
}
