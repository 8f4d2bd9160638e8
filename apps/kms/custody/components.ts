import { randomBytes, timingSafeEqual } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { isWeakKey, toHex, xor } from '#dukpt';
import type { CeremonyRecord, KeyTerms } from '../database/entities/ceremony.entity.js';
import type { ShareDigests } from '../database/entities/installation.entity.js';
import { invalid } from '../problem.js';
import type { Backend } from './backend.js';
import { checkValuesOf, parseComponent, type CheckValues } from './check-values.js';
import { Custody } from './custody.js';
import { pack, unpack } from './envelope.js';
import { defaultModeOfUse } from './key-blocks.js';
import { adjustParity, keyLength, randomKey, symmetricTypes, withoutParity, type SymmetricType } from './key-policy.js';
import { KeyStore, type KeyHandle } from './key-store.js';
import { combineShares, digestShares, identifyShare, splitMasterKey } from './shares.js';
import { SoftwareBackend } from './software.js';

type StoredParts = Pick<CeremonyRecord, 'id' | 'components'>;

/**
 * The secret side of ceremonies. Parts are kept encrypted, one for each custodian in order, and empty until entered. In
 * a rotation, the current shares that have been given follow them.
 */
@Injectable()
export class Components {
  constructor(
    private readonly custody: Custody,
    private readonly store: KeyStore,
  ) {}

  awaitEntry(id: string, count: number): Buffer {
    return this.encrypt(id, Array<Buffer>(count).fill(Buffer.alloc(0)));
  }

  generate(id: string, count: number, { type, bits }: KeyTerms): Buffer {
    const parts = Array.from({ length: count }, () => randomKey(type, bits / 8));
    return this.encrypt(id, parts);
  }

  async generateShares(id: string, count: number, threshold: number): Promise<Buffer> {
    const master = randomBytes(32);
    return this.encrypt(id, await splitMasterKey(master, count, threshold).finally(() => master.fill(0)));
  }

  /** A generated part, to be shown to its custodian. A share has no check value. */
  reveal(ceremony: StoredParts, position: number, type?: SymmetricType): { component: string; kcv: string | null } {
    const part = this.decrypt(ceremony)[position] ?? Buffer.alloc(0);
    return { component: toHex(part), kcv: type ? checkValuesOf(type, part).kcv : null };
  }

  /** Checks that a custodian has written a generated part down correctly. */
  confirm(ceremony: StoredParts, position: number, text: string): void {
    const typed = parseComponent(text);
    const part = this.decrypt(ceremony)[position];
    if (part?.length !== typed.length || !timingSafeEqual(part, typed)) {
      throw invalid('component_mismatch', 'That is not what you were shown. Check your copy, or abort the ceremony.');
    }
  }

  /** Adds a custodian's own component. Returns the encrypted parts and its check value. */
  enter(ceremony: StoredParts, position: number, terms: KeyTerms, text: string, kcv: string) {
    const part = parseComponent(text);
    if (part.length * 8 !== terms.bits) {
      const lengths = `${terms.bits / 4} hex digits, and this one has ${part.length * 2}`;
      throw invalid('wrong_key_length', `A component is as long as the key: ${lengths}.`);
    }
    const actual = checkValuesOf(terms.type, part);
    requireCheckValue(actual, kcv, 'The component');
    const parts = this.decrypt(ceremony);
    // Either would leave the whole key with the other custodians.
    const repeated = parts.some((other) => withoutParity(other).equals(withoutParity(part)));
    if (repeated || isWeakKey(part, symmetricTypes[terms.type].algorithm)) {
      throw invalid('weak_component', 'The component is weak, or the same as another. Ask the sender for a new set.');
    }
    return { components: this.encrypt(ceremony.id, parts.with(position, part)), kcv: actual.kcv };
  }

  async combine(ceremony: StoredParts, { name, type, bits, exportable, kcv }: KeyTerms): Promise<KeyHandle> {
    const parts = this.decrypt(ceremony);
    const key = adjustParity(type, parts.reduce(xor, Buffer.alloc(keyLength(type, bits / 8))));
    wipe(parts);
    requireCheckValue(checkValuesOf(type, key), kcv, 'The key that the components make');
    const attributes = { name, type, exportable, acceptOnly: false, modeOfUse: defaultModeOfUse(type) };
    return this.store.storeSymmetric(attributes, type, key);
  }

  /** Adds a share of the current master key. Returns the encrypted parts and the share's number. */
  addCurrentShare(ceremony: StoredParts, text: string): { components: Buffer; number: number } {
    const { share, number } = identifyShare(text, this.custody.requireShares());
    return { components: this.encrypt(ceremony.id, [...this.decrypt(ceremony), share]), number };
  }

  /** Throws unless the parts after the `count` new shares make the current master key. */
  async requireCurrentShares(ceremony: StoredParts, count: number): Promise<void> {
    const parts = this.decrypt(ceremony);
    await this.custody.requireCurrentShares(parts.slice(count)).finally(() => wipe(parts));
  }

  /** The master key that the `count` new shares make, and those shares' digests. */
  async newMasterKey(
    ceremony: StoredParts,
    count: number,
    threshold: number,
  ): Promise<{ backend: Backend; digests: ShareDigests }> {
    const parts = this.decrypt(ceremony);
    const shares = parts.slice(0, count);
    const master = await combineShares(shares);
    const result = { backend: new SoftwareBackend(master), digests: digestShares(shares, threshold) };
    wipe([master, ...parts]);
    return result;
  }

  private encrypt(id: string, parts: Buffer[]): Buffer {
    const packed = pack(parts);
    const encrypted = this.custody.keyring.encrypt(`ceremony ${id}`, packed);
    wipe([packed, ...parts]);
    return encrypted;
  }

  private decrypt({ id, components }: StoredParts): Buffer[] {
    return components ? unpack(this.custody.keyring.decrypt(`ceremony ${id}`, components)) : [];
  }
}

function wipe(secrets: Buffer[]): void {
  for (const secret of secrets) secret.fill(0);
}

/** Compares as many digits as both have. The actual value is not shown, or people would copy it instead of checking. */
export function requireCheckValue({ kcv, legacyKcv }: CheckValues, expected: string | undefined, what: string): void {
  if (
    expected !== undefined &&
    ![kcv, legacyKcv].some((actual) => actual?.startsWith(expected.slice(0, actual.length)))
  ) {
    throw invalid('kcv_mismatch', `${what} does not have the check value ${expected}. Check both for a mistake.`);
  }
}
