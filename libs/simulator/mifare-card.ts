import { isSectorTrailer } from '#protocol';
import { fromHex } from './handler.js';

/** A MIFARE Classic card. It checks keys, and ignores its access bits. */
export interface MifareCard {
  uid: Buffer;
  /** Sixteen bytes each: 64 on a 1K card, 256 on a 4K card. */
  blocks: Buffer[];
  /** Makes it a processor card too, which answers APDUs. */
  respond?: (apdu: Buffer) => Buffer;
}

/**
 * A blank card with the factory's keys, `FFFFFFFFFFFF`.
 *
 * @example
 * toHex(mifareCard().blocks[3]); // => 'FFFFFFFFFFFFFF078069FFFFFFFFFFFF'
 */
export function mifareCard(options: { uid?: Buffer; size?: '1K' | '4K' } = {}): MifareCard {
  const { uid = fromHex('04A1B2C3'), size = '1K' } = options;
  const blocks = Array.from({ length: size === '1K' ? 64 : 256 }, (_, block) =>
    isSectorTrailer(block) ? fromHex('FFFFFFFFFFFFFF078069FFFFFFFFFFFF') : Buffer.alloc(16),
  );
  blocks[0]?.set([...uid, uid.reduce((check, byte) => check ^ byte, 0)]);
  return { uid, blocks };
}
