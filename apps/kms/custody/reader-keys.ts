import { createCipheriv, randomBytes } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { checkValue } from '#dukpt';
import {
  dukptKeyBlock,
  hostKeyPieces,
  outputBlock,
  readChallenge,
  readRsaTrack,
  walletKeyBlock,
  walletKeysBlock,
  type Dialect,
  type Output,
  type Slot,
} from '#protocol';
import { KeyStore, type KeyHandle } from './key-store.js';

/** A reader's challenge, opened: the host key that it trusts, and the random that its next signed command must hold. */
export interface Authority {
  host: KeyHandle;
  random: Buffer;
}

/**
 * All that is done with host keys and wallet keys. Each signature is over a block that is built here, and a raw RSA
 * result never comes out, so nothing outside can use a host key as an oracle.
 */
@Injectable()
export class ReaderKeys {
  constructor(private readonly store: KeyStore) {}

  /** The random of a reply to `90 10`; undefined, whatever the cause, unless it was made for this key. */
  async openChallenge(host: KeyHandle, reply: Buffer): Promise<Buffer | undefined> {
    return this.opening(host, reply, readChallenge);
  }

  /** One track of an RSA swipe, without the reader's leftover memory; undefined for any failure. */
  async openTrack(host: KeyHandle, block: Buffer): Promise<Buffer | undefined> {
    return this.opening(host, block, readRsaTrack);
  }

  async signHostKey({ host, random }: Authority, next: KeyHandle): Promise<Buffer[]> {
    const pieces = hostKeyPieces(random, (await this.store.open(next)).publicKey, host.bits / 8);
    return Promise.all(pieces.map((piece) => this.sign(host, piece)));
  }

  async signInitialKey(authority: Authority, slot: Slot, bdk: KeyHandle, ksn: Buffer) {
    const key = await this.store.initialKey(bdk, ksn);
    try {
      return { signature: await this.signThrowawayKey(authority, slot, key), kcv: checkValue(key, 'tdes') };
    } finally {
      key.fill(0);
    }
  }

  /** For a slot key that is not derived from a BDK. */
  signThrowawayKey({ host, random }: Authority, slot: Slot, key: Buffer): Promise<Buffer> {
    return this.sign(host, dukptKeyBlock(random, slot, key, host.bits / 8));
  }

  /** Takes a stored key, or a throwaway one in clear. */
  async signWalletKey({ host, random }: Authority, symmetryKey: KeyHandle | Buffer, dialect: Dialect) {
    const key = Buffer.isBuffer(symmetryKey) ? symmetryKey : (await this.store.open(symmetryKey)).clear;
    return this.sign(host, walletKeyBlock(random, key, dialect, host.bits / 8));
  }

  signOutput({ host, random }: Authority, output: Output): Promise<Buffer> {
    return this.sign(host, outputBlock(random, output, host.bits / 8));
  }

  /** The ciphertext of `D 07`. */
  async wrapWalletKeys(symmetryKey: KeyHandle, merchantKeys: { key: KeyHandle; mid: Buffer }[]): Promise<Buffer> {
    const keys = merchantKeys.map(async ({ key, mid }) => ({ key: (await this.store.open(key)).clear, mid }));
    const block = walletKeysBlock(await Promise.all(keys));
    const cipher = createCipheriv('des-ede-ecb', (await this.store.open(symmetryKey)).clear, null);
    const wrapped = cipher.setAutoPadding(false).update(block);
    block.fill(0);
    return wrapped;
  }

  private async sign(host: KeyHandle, block: Buffer): Promise<Buffer> {
    const { rawRsa } = await this.store.open(host);
    if (!rawRsa) throw new Error(`${host.name} is not a host key.`);
    return rawRsa(block).finally(() => block.fill(0));
  }

  private async opening(host: KeyHandle, block: Buffer, read: (clear: Buffer) => Buffer | undefined) {
    const { modulus } = (await this.store.open(host)).publicKey;
    if (block.length !== modulus.length) return undefined;
    // The modulus is a secret, so a block above it costs the same work as one below, or timing would reveal it.
    const inRange = block.compare(modulus) < 0;
    const operand = inRange ? Buffer.from(block) : randomBytes(modulus.length).fill(0, 0, 1);
    const clear = await this.sign(host, operand);
    const found = read(clear);
    clear.fill(0);
    return inRange ? found : undefined;
  }
}
