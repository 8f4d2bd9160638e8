import { Injectable } from '@nestjs/common';
import type { KeptHeader, KeyType } from '#api';
import { checkValue, toHex } from '#dukpt';
import {
  unwrapKeyBlock,
  wrapKeyBlock,
  type KeyBlockAttributes,
  type KeyBlockHeader,
  type UnwrappedKey,
} from '#keyblock';
import { conflict, invalid } from '../problem.js';
import { isSymmetric, symmetricTypes, type SymmetricType } from './key-policy.js';
import { KeyStore, type KeyHandle } from './key-store.js';

/** The usages and modes of use that a block must have to become a key of each type. The first is the default. */
const usages: Record<SymmetricType, { usage: [string, ...string[]]; modes: string }> = {
  'bdk-tdes': { usage: ['B0'], modes: 'XN' },
  'bdk-aes': { usage: ['B0'], modes: 'XN' },
  'kek-tdes': { usage: ['K1', 'K0'], modes: 'BNDE' },
  'kek-aes': { usage: ['K1', 'K0'], modes: 'BNDE' },
  'data-tdes': { usage: ['D0'], modes: 'BNE' },
  'data-aes': { usage: ['D0'], modes: 'BNE' },
  // TR-31 has no usage for these, and leaves the numeric ones to each maker.
  'wallet-symmetry': { usage: ['10'], modes: 'N' },
  'wallet-merchant': { usage: ['11'], modes: 'N' },
};

const letters = { tdes: 'T', aes: 'A' } as const;

export const defaultModeOfUse = (type: KeyType) => (isSymmetric(type) ? usages[type].modes.charAt(0) : 'N');

/** Bits of security (SP 800-57 part 1). */
export function strength(type: SymmetricType, bits: number): number {
  if (symmetricTypes[type].algorithm === 'aes') return bits;
  return bits === 128 ? 80 : 112;
}

/** What protects a key on its way, and with how many bits of security. `name` begins a sentence. */
export interface Wrapper {
  name: string;
  bits: number;
}

function requireWrapper(kek: KeyHandle, use: 'E' | 'D'): Wrapper {
  if (kek.type !== 'kek-tdes' && kek.type !== 'kek-aes') {
    throw invalid('wrong_key_type', `"${kek.name}" is a ${kek.type} key, not a key-encrypting key.`);
  }
  if (!`BN${use}`.includes(kek.modeOfUse)) {
    throw invalid('wrong_key_usage', `"${kek.name}" may only ${use === 'E' ? 'unwrap' : 'wrap'} keys.`);
  }
  return { name: `"${kek.name}"`, bits: strength(kek.type, kek.bits) };
}

export function requireStrength(wrapper: Wrapper, type: SymmetricType, bits: number): void {
  const needed = strength(type, bits);
  if (wrapper.bits >= needed) return;
  throw invalid(
    'weak_wrapping_key',
    `${wrapper.name} gives ${wrapper.bits} bits of security, and the key needs ${needed}.`,
  );
}

export function requireSymmetric({ type }: { type: KeyType }): SymmetricType {
  if (isSymmetric(type)) return type;
  throw conflict('not_exportable', `${type === 'host' ? 'A host' : 'An exchange'} key never leaves the service.`);
}

/** Refuses, before anyone is asked to approve it, an export that would break the key's or the wrapping key's rules. */
export function checkExport(key: KeyHandle, kek: KeyHandle, version?: 'B' | 'D') {
  const wrapper = requireWrapper(kek, 'E');
  const natural = kek.type === 'kek-aes' ? 'D' : 'B';
  const type = requireSymmetric(key);
  if (key.name === kek.name) throw invalid('wrong_key_usage', 'A key cannot be exported under itself.');
  if (version && version !== natural) {
    throw invalid('wrong_version', `"${kek.name}" is a ${kek.type} key, which makes version ${natural} blocks.`);
  }
  requireStrength(wrapper, type, key.bits);
  return { type, version: natural, algorithm: letters[symmetricTypes[type].algorithm] } as const;
}

export function requireExportable(key: KeyHandle): void {
  if (!key.exportable) throw conflict('not_exportable', `"${key.name}" was not made exportable, which cannot change.`);
}

export function typeOf(header: KeyBlockHeader, wanted: KeyType | undefined): SymmetricType {
  const { keyUsage, algorithm, modeOfUse, keyVersion } = header;
  const type = (Object.keys(usages) as SymmetricType[]).find(
    (known) => usages[known].usage.includes(keyUsage) && letters[symmetricTypes[known].algorithm] === algorithm,
  );
  const held = `The block holds a key with usage ${keyUsage} and algorithm ${algorithm}`;
  if (!type) throw invalid('wrong_key_usage', `${held}. Keyroom takes B0, K0, K1 and D0 keys, TDES or AES.`);
  if (wanted && wanted !== type) throw invalid('wrong_key_usage', `${held}, which is a ${type} key and not ${wanted}.`);
  if (!usages[type].modes.includes(modeOfUse)) {
    throw invalid('wrong_key_usage', `${held}, but its mode of use ${modeOfUse} forbids what a ${type} key does.`);
  }
  if (keyVersion.startsWith('c')) throw invalid('wrong_key_usage', 'The block holds a key component, not a key.');
  return type;
}

/** `PB` pads one block, and `KP` is the check value of one block's protection key, so neither belongs to the key. */
function keptOf({ keyUsage, keyVersion, optionalBlocks: all }: KeyBlockHeader): KeptHeader {
  const optionalBlocks = all.filter(
    ({ id }, at) => id !== 'PB' && id !== 'KP' && all.findIndex((other) => other.id === id) === at,
  );
  return { keyUsage, keyVersion, optionalBlocks };
}

/** The header that a key leaves with: the one that it came with, or else its type's. */
export function headerOf(key: KeyHandle, version: 'B' | 'D'): KeyBlockAttributes {
  const type = requireSymmetric(key);
  const { usage } = usages[type];
  const { keyUsage = usage[0], keyVersion, optionalBlocks } = key.header ?? {};
  if (!usage.includes(keyUsage)) {
    throw conflict('record_altered', `The stored usage of "${key.name}" is not that of a ${type} key.`);
  }
  const algorithm = letters[symmetricTypes[type].algorithm];
  return { version, keyUsage, algorithm, modeOfUse: key.modeOfUse, keyVersion, exportability: 'E', optionalBlocks };
}

/** TR-31 in and out. */
@Injectable()
export class KeyBlocks {
  constructor(private readonly store: KeyStore) {}

  async import(name: string, block: string, kek: KeyHandle, wanted?: KeyType): Promise<KeyHandle> {
    const wrapper = requireWrapper(kek, 'D');
    return this.accept(name, unwrapKeyBlock(block, (await this.store.open(kek)).clear), wrapper, wanted);
  }

  /** Stores a key that came with a header, if that and its wrapper allow. Only for use inside custody. Wipes the key. */
  async accept(name: string, { header, key }: UnwrappedKey, wrapper: Wrapper, wanted?: KeyType): Promise<KeyHandle> {
    try {
      const type = typeOf(header, wanted);
      requireStrength(wrapper, type, key.length * 8);
      const exportable = header.exportability === 'E' || header.exportability === 'S';
      const attributes = { name, type, exportable, acceptOnly: false, modeOfUse: header.modeOfUse };
      return { ...(await this.store.storeSymmetric(attributes, type, key)), header: keptOf(header) };
    } finally {
      key.fill(0);
    }
  }

  async export(key: KeyHandle, kek: KeyHandle): Promise<string> {
    requireExportable(key);
    return wrapKeyBlock({
      header: headerOf(key, checkExport(key, kek).version),
      key: (await this.store.open(key)).clear,
      kbpk: (await this.store.open(kek)).clear,
    });
  }

  /** A B1 block that names its KSN, and whose receiver may not pass it on. */
  async exportInitialKey(bdk: KeyHandle, initialKsn: Buffer, kek: KeyHandle): Promise<{ block: string; kcv: string }> {
    const { type, ...form } = checkExport(bdk, kek);
    const key = await this.store.initialKey(bdk, initialKsn);
    const named =
      type === 'bdk-aes' ? { id: 'IK', data: toHex(initialKsn.subarray(0, 8)) } : { id: 'KS', data: toHex(initialKsn) };
    try {
      const header = { ...form, keyUsage: 'B1', modeOfUse: 'X', exportability: 'N', optionalBlocks: [named] };
      const block = wrapKeyBlock({ header, key, kbpk: (await this.store.open(kek)).clear });
      return { block, kcv: checkValue(key, symmetricTypes[type].algorithm) };
    } finally {
      key.fill(0);
    }
  }
}
