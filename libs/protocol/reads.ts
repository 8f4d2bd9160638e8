// Polled reads (PM098 pp. 69-73). There is no builder for `T2`, which reads track data out of the transaction log.
import { bytesOf } from './bytes.js';
import { protocol2, type Command } from './command.js';
import { checkRange } from './error.js';

/** Twelve digits, two to a byte. */
export function packedAmount(minorUnits: number): Buffer {
  checkRange('An amount in minor units', minorUnits, 0, 999_999_999_999);
  return Buffer.from(String(minorUnits).padStart(12, '0'), 'hex');
}

/** The amount for the next card only, in minor units. */
export const setAmount = (minorUnits: number): Command =>
  protocol2('T1 set amount', bytesOf('T1', packedAmount(minorUnits)));

/** Answered by `^` at once, and again after a card. Until then the reader takes only `disarm` and `status`. */
export const arm = (): Command => protocol2('P arm to read', bytesOf('P'), { repeatable: false });

export const disarm = (): Command => protocol2('1B stop waiting for a card', bytesOf(0x1b));

/** Answered by the track, or by `+` if the card had none. */
export function track(number: 1 | 2 | 3): Command {
  checkRange('A track number', number, 1, 3);
  const letter = 'QRS'.charAt(number - 1);
  return protocol2(`${letter} read track ${number}`, bytesOf(letter), { reply: 'data', secret: true, rawReply: true });
}
