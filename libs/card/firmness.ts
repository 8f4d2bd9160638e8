/**
 * Readers do not authenticate their ciphertext. In CBC, a sender who accepts one spoilt block can make the next block
 * any other block of the message, XORed with what they like. So decrypted bytes are known to be the reader's only up to
 * the first block that could be a spoilt one. Blocks before that one are "firm".
 */

/** How many bits of a random byte must fall right, for it to pass as each of these. */
export const redundancy = { digits: 1.35, text: 1.43, header: 5, filler: 6, length: 8 } as const;

/** A random block has this much by chance about once in a thousand tries. Eight bytes of digits have just enough. */
const FIRM_BITS = 10;

/** Adds up, for each cipher block of a field, the redundancy that the parser has checked. */
export class Firmness {
  private readonly bits: number[];

  constructor(
    private readonly length: number,
    private readonly blockBytes: number,
  ) {
    this.bits = new Array<number>(Math.ceil(length / blockBytes)).fill(0);
  }

  blockOf(offset: number): number {
    return Math.floor(offset / this.blockBytes);
  }

  credit(from: number, to: number, bitsPerByte: number): void {
    for (let at = from; at < to; at++) {
      const block = this.blockOf(at);
      this.bits[block] = (this.bits[block] ?? 0) + bitsPerByte;
    }
  }

  /** The number of bytes before the first block that is not firm. */
  get firmLength(): number {
    const soft = this.bits.findIndex((bits) => bits < FIRM_BITS);
    return soft < 0 ? this.length : soft * this.blockBytes;
  }
}
