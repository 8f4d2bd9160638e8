/** A protection key is a stored key, so every block operation here is node:crypto's. */
import { createCipheriv, createDecipheriv } from 'node:crypto';
import { xor } from '#dukpt';

export type Cipher = 'tdes' | 'aes';

export const BLOCK_BYTES = { tdes: 8, aes: 16 } as const;

export interface CipherKey {
  cipher: Cipher;
  key: Buffer;
}

function run(
  create: typeof createCipheriv | typeof createDecipheriv,
  cipherKey: CipherKey,
  mode: string,
  iv: Buffer,
  data: Buffer,
) {
  const key = Buffer.alloc(cipherKey.cipher === 'tdes' ? 24 : cipherKey.key.length, cipherKey.key);
  const name = cipherKey.cipher === 'tdes' ? `des-ede3-${mode}` : `aes-${key.length * 8}-${mode}`;
  const result = create(name, key, iv).setAutoPadding(false).update(data);
  key.fill(0);
  return result;
}

export function encrypt(cipherKey: CipherKey, mode: 'cbc' | 'ctr', iv: Buffer, data: Buffer): Buffer {
  return run(createCipheriv, cipherKey, mode, iv, data);
}

export function decrypt(cipherKey: CipherKey, mode: 'cbc' | 'ctr', iv: Buffer, data: Buffer): Buffer {
  return run(createDecipheriv, cipherKey, mode, iv, data);
}

/** ISO 9797-1 algorithm 1, over whole blocks. */
export function cbcMac(cipherKey: CipherKey, data: Buffer): Buffer {
  const size = BLOCK_BYTES[cipherKey.cipher];
  return encrypt(cipherKey, 'cbc', Buffer.alloc(size), data).subarray(-size);
}

function double(block: Buffer): Buffer {
  const result = Buffer.alloc(block.length);
  block.forEach((byte, i) => (result[i] = (byte << 1) | ((block[i + 1] ?? 0) >> 7)));
  const last = block.length - 1;
  result[last] = result.readUInt8(last) ^ ((block.length === 8 ? 0x1b : 0x87) & (block.readInt8(0) >> 7));
  return result;
}

/** NIST SP 800-38B. Node has no CMAC, and the libraries that do have it for AES alone. */
export function cmac(cipherKey: CipherKey, message: Buffer): Buffer {
  const size = BLOCK_BYTES[cipherKey.cipher];
  const data = Buffer.alloc(Math.max(1, Math.ceil(message.length / size)) * size);
  message.copy(data);
  let subkey = double(cbcMac(cipherKey, Buffer.alloc(size)));
  if (message.length < data.length) {
    data[message.length] = 0x80;
    subkey = double(subkey);
  }
  data.set(xor(data.subarray(-size), subkey), data.length - size);
  const mac = cbcMac(cipherKey, data);
  data.fill(0);
  return mac;
}
