/** How a key set and a device number make an initial KSN. */
import { toHex } from '#dukpt';
import type { KsnRangeRecord } from '../database/entities/ksn-range.entity.js';
import { invalid } from '../problem.js';

export type Numbers = Pick<KsnRangeRecord, 'key' | 'merchant' | 'prefix' | 'first' | 'last'>;

/** The classic TDES layout starts with this, and then has a key set of six digits. */
export const classicStart = 'FFFF';

/** The digits that come before the device number. */
export function prefixOf(type: string, keySet: string): string {
  const prefix = type === 'bdk-tdes' && keySet.length === 6 ? classicStart + keySet : keySet;
  if (prefix.length === (type === 'bdk-tdes' ? 10 : 8)) return prefix;
  const wanted = type === 'bdk-tdes' ? '6 or 10' : '8';
  throw invalid('bad_key_set', `A key set under a ${type} key has ${wanted} hex digits, not ${keySet.length}.`);
}

export const keySetOf = (prefix: string) =>
  prefix.length === 10 && prefix.startsWith(classicStart) ? prefix.slice(classicStart.length) : prefix;

/** TDES has 19 bits for the device and 21 for the counter. AES has 32 for each. */
const layoutOf = (prefix: string) =>
  prefix.length === 10 ? { deviceBits: 19, counterBits: 21n } : { deviceBits: 32, counterBits: 32n };

export const highestNumber = (prefix: string) => 2 ** layoutOf(prefix).deviceBits - 1;

/** In hex. A TDES number is shifted past the counter's top bit: counting in hex digits would give two devices one key. */
export function ksnOf(prefix: string, number: number | string): string {
  const { deviceBits, counterBits } = layoutOf(prefix);
  const digits = (deviceBits + Number(counterBits)) / 4;
  return prefix + (BigInt(number) << counterBits).toString(16).toUpperCase().padStart(digits, '0');
}

export function isInRange({ prefix, first, last }: Numbers, ksn: Buffer) {
  const [lowest, text] = [ksnOf(prefix, first), toHex(ksn)];
  return text.length === lowest.length && lowest <= text && text <= ksnOf(prefix, last);
}

export const rangeName = ({ key, merchant, prefix, first, last }: Numbers) =>
  `range ${first} to ${last} of key set ${keySetOf(prefix)}, under ${key} for ${merchant}`;
