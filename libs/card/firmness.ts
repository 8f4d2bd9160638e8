/**
 * Readers do not authenticate their ciphertext. In CBC, a sender can make one block decrypt to any other block of the
 * message, XORed with a value of their choice, at the cost of garbling the block before it. So decrypted bytes can be
 * trusted only up to the first block that could be garbled. The blocks before that one are called "firm".
 */

/** For each kind of content, how unlikely a random byte is to pass as it, in bits. */
export const redundancy = { digits: 1.35, text: 1.43, header: 5, filler: 6, length: 8 } as const;

/** A random block reaches this about once in a thousand tries. Eight bytes of packed digits just reach it. */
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
    const firstNotFirm = this.bits.findIndex((bits) => bits < FIRM_BITS);
    return firstNotFirm < 0 ? this.length : firstNotFirm * this.blockBytes;
  }
}
