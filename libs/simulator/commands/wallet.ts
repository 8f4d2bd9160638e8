// PM098 pp. 150-156.
import { createHash } from 'node:crypto';
import { tdesDecrypt, toHex } from '#dukpt';
import { expectedWalletDigest } from '#protocol';
import { CANNOT, DONE, fromHex, fromText, INVALID, sized, type Handler, type Handlers } from '../handler.js';

const loadKeys: Handler = (given, { wallet, dialect }) => {
  const text = given.toString('latin1');
  if (dialect.walletEncoding === 'hex' && !/^([0-9A-F]{2})+$/i.test(text)) return INVALID;
  const data = dialect.walletEncoding === 'hex' ? fromHex(text) : given;
  const encrypted = data.subarray(1);
  if (data[0] !== encrypted.length || encrypted.length < 24 || encrypted.length % 8 !== 0) return INVALID;
  if (wallet.symmetryKey === null) return CANNOT;

  const clear = tdesDecrypt(fromHex(wallet.symmetryKey), encrypted, { mode: 'ecb' });
  const length = clear.readUInt8();
  if (length % 18 !== 0 || length > 8 * 18 || !/^80(00){0,7}$/.test(toHex(clear.subarray(1 + length)))) return CANNOT;
  wallet.merchantKeys = Array.from({ length: length / 18 }, (_, at) => {
    const entry = clear.subarray(1 + 18 * at, 19 + 18 * at);
    return { key: toHex(entry.subarray(0, 16)), mid: toHex(entry.subarray(16)) };
  });
  wallet.digest = toHex(expectedWalletDigest(encrypted));
  return DONE;
};

export const walletHandlers: Handlers = {
  'D\x03': sized(0, (_, __, { walletLog }) => walletLog ?? CANNOT),
  'D\x04': sized(0, (_, __, { walletLog }) => (walletLog?.fill(0) ? DONE : CANNOT)),
  'D\x07': loadKeys,
  // What a real reader hashes here is unknown.
  'D\x08': sized(1, (data, { wallet }) => {
    const position = data.readUInt8() - 0x31;
    if (position < 0 || position > 7) return CANNOT;
    const { key = '', mid = '' } = wallet.merchantKeys[position] ?? {};
    return createHash('sha1')
      .update(fromHex(key + mid))
      .digest();
  }),
  'D\x09': sized(0, () => fromText('2')),
  'D\x0a': sized(0, (_, { wallet }) => (wallet.digest === null ? CANNOT : fromText(wallet.digest))),
};
