import { randomBytes } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { checkValue, toHex } from '#dukpt';
import { wrapKeyBlock } from '#keyblock';
import { commands, type KeySet, type PadCommand } from '#pp791';
import { Custody } from './custody.js';
import { checkExport } from './key-blocks.js';
import { randomKey } from './key-policy.js';
import { KeyStore, type KeyHandle } from './key-store.js';

/** A loading key that one pad has to itself, as its record stores it. */
export interface OwnLoadingKey {
  serial: string;
  encrypted: Buffer;
}

/** The least padding, which gives the 104 characters that the pad takes. The usual padding gives 120. */
const paddingBytes = 6;

const contextOf = (serial: string) => `loading key ${serial}`;

/** The messages that carry keys to a PP791. */
@Injectable()
export class Pp791Keys {
  constructor(
    private readonly custody: Custody,
    private readonly store: KeyStore,
  ) {}

  /** Its command holds the key in clear. Only a new key is ever sent so: a stored one never is. */
  newLoadingKey(serial: string): { command: PadCommand; encrypted: Buffer; kcv: string } {
    const key = randomKey('kek-tdes', 16);
    try {
      const encrypted = this.custody.keyring.encrypt(contextOf(serial), key);
      return { command: commands.loadLoadingKey(key), encrypted, kcv: checkValue(key, 'tdes') };
    } finally {
      key.fill(0);
    }
  }

  async wrapInitialKey(set: KeySet, bdk: KeyHandle, ksn: Buffer, under: KeyHandle | OwnLoadingKey) {
    const key = await this.store.initialKey(bdk, ksn);
    let kbpk: Buffer | undefined;
    try {
      if ('encrypted' in under) kbpk = this.custody.keyring.decrypt(contextOf(under.serial), under.encrypted);
      else {
        checkExport(bdk, under, 'B');
        kbpk = Buffer.from((await this.store.open(under)).clear);
      }
      const use = { keyUsage: 'B1', algorithm: 'T', modeOfUse: 'X', exportability: 'N' };
      const header = { version: 'B' as const, ...use, optionalBlocks: [{ id: 'KS', data: toHex(ksn) }] };
      const block = wrapKeyBlock({ header, key, kbpk, padding: randomBytes(paddingBytes) });
      return { command: commands.loadInitialKey(set, block), kcv: checkValue(key, 'tdes') };
    } finally {
      key.fill(0);
      kbpk?.fill(0);
    }
  }
}
