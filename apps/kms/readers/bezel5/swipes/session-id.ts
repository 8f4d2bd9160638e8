import { aesEncrypt } from '#dukpt';
import { blockBytes, decryptFields, type Cipher } from '../../../decryption/ciphers.js';

/** The field has eight bytes (PM098 p. 116), which are no AES block: an AES reader may use TDES, or cut its block. */
export function holdsSessionId(field: Buffer, id: Buffer, key: Buffer, cipher: Cipher): boolean {
  const used = field.length % blockBytes[cipher] === 0 ? cipher : 'tdes';
  const [clear = field] = decryptFields(key, [field], used, { mode: 'ecb' });
  if (clear.subarray(0, id.length).equals(id)) return true;
  if (used === cipher) return false;
  const block = aesEncrypt(key, Buffer.concat([id], blockBytes.aes), { mode: 'ecb' });
  return block.subarray(0, id.length).equals(field);
}
