import type { Decryption } from '#api';
import { ModelRegistry } from '../devices/model-registry.js';
import type { CipherMode, Variant } from './ciphers.js';
import type { PayloadFormat } from './formats/payload-format.js';

/** A reader model's card output. Such a model takes no PINs, so its keys protect card data only. */
export interface SwipeModel {
  readonly formats: PayloadFormat[];
  /** How it encrypts tracks, unless the device's `dialect` has a field of the same name. */
  readonly trackKey: Variant;
  readonly trackCipher: CipherMode;
  /** The EMV tags of a tap, if this track 3 holds them in the model's own layout. */
  contactlessTags?(track3: string): Record<string, string> | undefined;
  /** Undefined if the text is not in the model's own layout. */
  walletData?(text: string): Decryption['wallet'];
}

/** Holds only the models that read cards. */
export class SwipeModels extends ModelRegistry<SwipeModel> {
  /** Bare ciphertext does not show which model made it, so every model's layout is tried. */
  contactlessTags(track3: string | undefined) {
    return track3 === undefined ? undefined : this.all.map((model) => model.contactlessTags?.(track3)).find(Boolean);
  }

  walletData(text: string | undefined) {
    return text === undefined ? undefined : this.all.map((model) => model.walletData?.(text)).find(Boolean);
  }
}
