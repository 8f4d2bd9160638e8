// ISO 14443 type A cards (PM098 pp. 87-96). Raw data can look like a reply code, so replies are told by their length.
import { bytesOf, hexOf } from './bytes.js';
import { protocol2, type Command } from './command.js';
import { checkLength, checkRange, ProtocolError } from './error.js';

/** Six bytes, which cross the link in clear, or one of the reader's stored keys, 0 to 4. The type is A by default. */
export type MifareKey = { type?: 'A' | 'B' } & ({ key: Buffer } | { slot: number });

const fromCard = { reply: 'data', rawReply: true, repeatable: false } as const;

/** The last block of a MIFARE Classic sector, which holds its keys and access bits. */
export const isSectorTrailer = (block: number): boolean => (block < 128 ? block % 4 === 3 : block % 16 === 15);

function address(block: number): string {
  checkRange('A block number', block, 0, 255);
  return String(block).padStart(3, '0');
}

/** Bytes 6 to 8 hold each access bit twice, once inverted. A card blocks the sector for good if they disagree. */
function hasValidAccessBits(trailer: Buffer): boolean {
  const [six = 0, seven = 0, eight = 0] = trailer.subarray(6);
  return (six ^ ((eight << 4) | (seven >> 4))) % 256 === 0xff && ((seven ^ (eight >> 4)) & 0x0f) === 0x0f;
}

export const useTypeA = (): Command => protocol2('G0 use type A', bytesOf('G0'));

/** The antenna cannot be turned off in self-arm mode. */
export function antenna(on: boolean): Command {
  return on ? protocol2('O antenna on', bytesOf('O')) : protocol2('o antenna off', bytesOf('o'));
}

/** WUPA. Answered by the two bytes of ATQA, or by `*` with no card. */
export const wakeCard = (): Command => protocol2('b wake card', bytesOf('b', 0x52), fromCard);

/** Answered by the card's UID. */
export const anticollision = (): Command => protocol2('c read UID', bytesOf('c'), fromCard);

/** Answered by `^` and the card's SAK. */
export const selectCard = (): Command => protocol2('f select card', bytesOf('f'), fromCard);

/** Opens the sector that holds this block. */
export function authenticateBlock(block: number, key: MifareKey): Command {
  const { type = 'A' } = key;
  if (type !== 'A' && type !== 'B') throw new ProtocolError('bad_argument', 'A MIFARE key is of type A or B.');
  if ('key' in key) checkLength('A MIFARE key', key.key, 6);
  else checkRange('A stored MIFARE key', key.slot, 0, 4);
  const message = bytesOf('g', address(block), 'key' in key ? type + hexOf(key.key) : key.slot + type);
  return protocol2(`g authenticate block ${block}`, message, { secret: true, repeatable: false });
}

export const readBlock = (block: number): Command =>
  protocol2(`h read block ${block}`, bytesOf('h', address(block)), { ...fromCard, secret: true });

/** Refuses a sector trailer unless `trailer` is set, and even then one whose access bits would block the sector. */
export function writeBlock(block: number, data: Buffer, options: { trailer?: boolean } = {}): Command {
  const message = bytesOf('i', address(block), data);
  checkLength('A MIFARE block', data, 16);
  if (isSectorTrailer(block) && options.trailer !== true) {
    throw new ProtocolError('bad_argument', `Block ${block} is a sector trailer, and a wrong one locks its sector.`);
  }
  if (isSectorTrailer(block) && !hasValidAccessBits(data)) {
    throw new ProtocolError('bad_argument', 'These access bits contradict each other, and would lock the sector.');
  }
  return protocol2(`i write block ${block}`, message, { secret: true, repeatable: false });
}

/** Answered by any data and the two status bytes, or by `*`. */
export function apdu(bytes: Buffer): Command {
  checkLength('An APDU', bytes, 4, 262);
  return protocol2('Z send APDU', bytesOf('Z', bytes), { ...fromCard, secret: true });
}
