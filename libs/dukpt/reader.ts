import { aesChildKey } from './aes-dukpt.js';
import { AES_KEY_LENGTHS } from './ciphers.js';
import { checkKeyLength, DukptError } from './error.js';
import { counterOf, counterRule, countOnes, withCounter, type CounterRule } from './ksn.js';
import { deriveChildKeys } from './tdes-dukpt.js';

export interface Transaction {
  ksn: Buffer;
  /** Pass it to `workingKey` (TDES DUKPT) or `aesWorkingKey` (AES DUKPT). */
  key: Buffer;
}

/**
 * The reader's side of DUKPT: TDES for a 10-byte KSN (X9.24-1 A.2), AES for a 12-byte one (X9.24-3 6.5). Like a real
 * reader, it keeps one future key for each counter bit and not the initial key, so it cannot decrypt an earlier
 * transaction.
 *
 * @example
 * const initialKey = Buffer.from('6AC292FAA1315B4D858AB3A3D7D5933A', 'hex');
 * const { ksn, key } = new DukptReader(initialKey, parseKsn('FFFF9876543210E00000')).next();
 * toHex(ksn); // => 'FFFF9876543210E00001'
 * key.equals(deriveTransactionKey(initialKey, ksn)); // => true
 */
export class DukptReader {
  readonly #rule: CounterRule;
  readonly #futureKeys: (Buffer | undefined)[] = [];
  #ksn: Buffer;

  /** The KSN's counter is the last one used: zero for a newly loaded key. */
  constructor(initialKey: Buffer, ksn: Buffer) {
    this.#rule = counterRule(ksn);
    checkKeyLength(initialKey, ksn.length === 10 ? [16] : AES_KEY_LENGTHS, 'The initial key for this KSN');
    this.#ksn = Buffer.from(ksn);

    const used = counterOf(ksn);
    let key: Buffer = Buffer.alloc(initialKey.length, initialKey);
    let path = 0;
    for (let bit = this.#rule.bits - 1; bit >= 0 && countOnes(path) < this.#rule.maxOnes; bit--) {
      const child = this.#child(key, path, bit);
      if ((used >>> bit) & 1) {
        key.fill(0);
        key = child;
        path += 2 ** bit;
      } else {
        this.#futureKeys[bit] = child;
      }
    }
    key.fill(0);
  }

  /** The KSN of the last transaction. */
  get ksn(): Buffer {
    return Buffer.from(this.#ksn);
  }

  get exhausted(): boolean {
    return !this.#futureKeys.some(Boolean);
  }

  /** Spends the next usable counter. */
  next(): Transaction {
    const register = this.#futureKeys.findIndex(Boolean);
    const key = this.#futureKeys[register];
    if (!key) throw new DukptError('counter_exhausted', 'Every key has been used. Load a new initial key.');
    this.#futureKeys[register] = undefined;

    const counter = (((counterOf(this.#ksn) >>> register) | 1) << register) >>> 0;
    this.#ksn = withCounter(this.#ksn, counter);
    if (countOnes(counter) < this.#rule.maxOnes) {
      for (let bit = 0; bit < register; bit++) this.#futureKeys[bit] = this.#child(key, counter, bit);
    }
    return { ksn: this.ksn, key };
  }

  #child(key: Buffer, counter: number, bit: number): Buffer {
    return this.#ksn.length === 10
      ? deriveChildKeys(key, this.#ksn, counter, 1 << bit)
      : aesChildKey(key, this.#ksn, counter + 2 ** bit);
  }
}
