// The parts of a MAC that do not depend on the block cipher.
import { xor } from './bytes.js';

/** The padding methods of ISO 9797-1. */
export function pad(message: Buffer, method: 1 | 2 | 3, size: number): Buffer {
  const marked = method === 2 ? Buffer.concat([message, Buffer.of(0x80)]) : message;
  const padded = Buffer.concat([marked], Math.max(1, Math.ceil(marked.length / size)) * size);
  if (method !== 3) return padded;
  const length = Buffer.alloc(size);
  length.writeUIntBE(8 * message.length, size - 6, 6);
  return Buffer.concat([length, padded]);
}

function double(block: Buffer): Buffer {
  const result = Buffer.from(block.map((byte, at) => (byte << 1) | ((block[at + 1] ?? 0) >> 7)));
  const last = block.length - 1;
  result[last] = result.readUInt8(last) ^ ((block.length === 8 ? 0x1b : 0x87) & (block.readInt8(0) >> 7));
  return result;
}

/** NIST SP 800-38B, 6.1 and 6.2. `lastBlock` encrypts in CBC mode from a zero IV, and gives the last block. */
export function cmac(lastBlock: (data: Buffer) => Buffer, message: Buffer, size: number): Buffer {
  const isWhole = message.length > 0 && message.length % size === 0;
  const data = pad(message, isWhole ? 1 : 2, size);
  const subkey = double(lastBlock(Buffer.alloc(size)));
  data.set(xor(data.subarray(-size), isWhole ? subkey : double(subkey)), data.length - size);
  return lastBlock(data);
}
