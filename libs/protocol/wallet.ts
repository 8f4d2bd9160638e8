import { bytesOf, counted, hexOf, sha1 } from './bytes.js';
import { protocol2, unexpected, type Command } from './command.js';
import type { Dialect } from './dialect.js';
import { checkLength, checkRange, ProtocolError } from './error.js';

export interface WalletMerchantKey {
  key: Buffer;
  mid: Buffer;
}

/** The clear block of `D 07`, to be encrypted in TDES-ECB under the symmetry key (PM098 pp. 153, 156). */
export function walletKeysBlock(keys: WalletMerchantKey[]): Buffer {
  checkRange('The number of wallet merchant keys', keys.length, 1, 8);
  const block = Buffer.alloc(Math.ceil((2 + 18 * keys.length) / 8) * 8);
  block[0] = 18 * keys.length;
  keys.forEach(({ key, mid }, at) => {
    checkLength('A wallet merchant key', key, 16);
    checkLength('A MID', mid, 2);
    block.set(key, 1 + 18 * at);
    block.set(mid, 17 + 18 * at);
  });
  block[1 + 18 * keys.length] = 0x80;
  return block;
}

/** Takes the encrypted `walletKeysBlock`. */
export function loadWalletKeys(encrypted: Buffer, dialect: Pick<Dialect, 'walletEncoding'>): Command {
  checkLength('The encrypted wallet keys', encrypted, 24, 152);
  if (encrypted.length % 8) {
    throw new ProtocolError('bad_argument', 'The encrypted wallet keys must be whole blocks of 8 bytes.');
  }
  const data = dialect.walletEncoding === 'raw' ? counted(encrypted) : hexOf(counted(encrypted));
  return protocol2('D 07 load wallet keys', bytesOf('D', 0x07, data), { secret: true });
}

/** What goes into this digest is unknown (PM098 pp. 154-155): record it, do not judge it. */
export function walletKeyDigest(position: number): Command {
  checkRange('A wallet key position', position, 1, 8);
  const message = bytesOf('D', 0x08, `${position}`);
  return protocol2(`D 08 read digest of wallet key ${position}`, message, { reply: 'data', secret: true });
}

export function walletBlockDigest(): Command {
  return protocol2('D 0A read digest of wallet keys', bytesOf('D', 0x0a), { reply: 'data' });
}

/** What `D 0A` must answer. No secret enters it, so it shows only that the block arrived (PM098 p. 156). */
export function expectedWalletDigest(encrypted: Buffer): Buffer {
  return sha1(counted(encrypted));
}

/** The reply to `D 08` or `D 0A`, as 20 bytes or 40 hex digits. */
export function readWalletDigest(reply: Buffer): Buffer {
  if (reply.length === 20) return reply;
  const text = reply.toString('latin1');
  if (!/^[0-9a-f]{40}$/i.test(text)) throw unexpected('a wallet key digest', reply);
  return Buffer.from(text, 'hex');
}

/** In the order of their digits (PM098 p. 155). The command that sets the mode is unknown. */
const pollingModes = ['off', 'payment-first', 'mifare-first'] as const;

export type WalletPollingMode = (typeof pollingModes)[number];

export const walletPollingMode = (): Command =>
  protocol2('D 09 read wallet polling mode', bytesOf('D', 0x09), { reply: 'data' });

export function readWalletPollingMode(reply: Buffer): WalletPollingMode {
  const mode = reply.length === 1 ? pollingModes[reply.readUInt8() - 0x30] : undefined;
  if (!mode) throw unexpected('its wallet polling mode', reply);
  return mode;
}

/** The log of the wallet that is on the reader: 40 bytes of unknown meaning, or `*` with no wallet (PM098 p. 152). */
export const walletLog = (): Command =>
  protocol2('D 03 read wallet log', bytesOf('D', 0x03), { reply: 'data', secret: true });

/** Its reply is unknown. This does not clear the reader's own transaction log. */
export const clearWalletLog = (): Command => protocol2('D 04 clear wallet log', bytesOf('D', 0x04));
