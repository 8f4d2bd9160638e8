// The exception file, a list of card numbers for the reader to refuse (PM098 pp. 60-61).
import { bytesOf, counted, uint16 } from './bytes.js';
import { protocol2, unexpected, type Command } from './command.js';
import { checkRange, ProtocolError } from './error.js';

export const maxExceptions = 272;

function countedPan(pan: string): Buffer {
  if (!/^\d{8,19}$/.test(pan)) throw new ProtocolError('bad_argument', 'A card number is 8 to 19 digits.');
  return counted(bytesOf(pan));
}

/** Taken from a related reader's manual. */
export const eraseExceptions = (): Command => protocol2('w0 erase exceptions', bytesOf('w0'));

export const exceptionCount = (): Command => protocol2('w1 count exceptions', bytesOf('w1'), { reply: 'data' });

export const addException = (pan: string): Command =>
  protocol2('w2 add exception', bytesOf('w2', countedPan(pan)), { secret: true, repeatable: false });

export const findException = (pan: string): Command =>
  protocol2('w3 find exception', bytesOf('w3', countedPan(pan)), { reply: 'data', secret: true });

/** Entries count from 0. */
export function exception(index: number): Command {
  checkRange("An exception's index", index, 0, maxExceptions - 1);
  return protocol2('w4 read exception', bytesOf('w4', uint16(index)), { reply: 'counted', secret: true });
}

export function readExceptionCount(reply: Buffer): number {
  if (reply.length !== 2 || reply.readUInt16BE() > maxExceptions) throw unexpected('its count of exceptions', reply);
  return reply.readUInt16BE();
}

export function readExceptionFound(reply: Buffer): boolean {
  const text = reply.toString('latin1');
  if (text !== '0' && text !== '1') throw unexpected('a search of its exceptions', reply);
  return text === '1';
}

/** Undefined for an empty entry. */
export function readException(reply: Buffer): string | undefined {
  const pan = reply.toString('latin1', 1);
  if (reply[0] !== pan.length || !/^\d{0,19}$/.test(pan)) throw unexpected('an exception', reply);
  return pan || undefined;
}
