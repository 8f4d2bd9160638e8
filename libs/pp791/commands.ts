import { PadError } from './error.js';
import type { Framing } from './frames.js';

/**
 * What follows the pad's ACK. `none`: nothing. `frame`: a reply, and perhaps EOT. `frame-eot`: a reply and EOT. `echo`:
 * the message itself, which the pad stores only once the host has acknowledged it, and then EOT.
 */
export const flows = ['none', 'frame', 'frame-eot', 'echo'] as const;
export type Flow = (typeof flows)[number];

/** One of the pad's two sets of DUKPT keys. */
export type KeySet = 0 | 1;

/** A message for the pad, before it is framed. */
export interface PadCommand {
  label: string;
  framing: Framing;
  message: Buffer;
  reply: Flow;
  /** Safe to send again after a missing reply. */
  repeatable: boolean;
  /** It carries a key, and so may its reply. */
  secret: boolean;
}

/** The pad answers `76` for this PIN, with nobody at the keypad (p. 252). The account is the test one of X9.24-1. */
export const proofInput = { account: '4012345678909', pin: '1234' } as const;

function plain(label: string, framing: Framing, text: string, reply: Flow): PadCommand {
  return { label, framing, message: Buffer.from(text, 'latin1'), reply, repeatable: true, secret: false };
}

const keyBearing = (command: PadCommand): PadCommand => ({ ...command, repeatable: false, secret: true });

/**
 * The messages that key a pad.
 *
 * @example
 * commands.selectKeySet(1).message.toString(); // => '961'
 */
export const commands = {
  /** P. 37. It ends inject mode. */
  serialNumber: () => plain('06 serial number', 'si', '06', 'frame-eot'),
  /** P. 50. */
  selfTest: () => plain('16 self-test', 'si', '16', 'frame-eot'),
  /** Whether slot F holds a key-loading key (pp. 34-35). */
  loadingKeyStatus: () => plain('04 loading key status', 'si', '04F', 'frame-eot'),
  /** The pad stores the choice (p. 259). */
  selectKeySet: (set: KeySet) => plain(`96 select key set ${set}`, 'stx', `96${set}`, 'none'),
  /** Spends one transaction of the selected set (p. 252). */
  proveKey: () => plain('76 test PIN', 'stx', `76${proofInput.account}\x1cD9.99`, 'frame'),

  /** A clear key for slot F. It needs inject mode, and erases the other master keys (pp. 28-29). */
  loadLoadingKey(key: Buffer): PadCommand {
    if (key.length !== 16 && key.length !== 24) {
      throw new PadError('bad_argument', `A key-loading key is 16 or 24 bytes, not ${key.length}.`);
    }
    return keyBearing(plain('02 loading key', 'si', `02F${key.toString('hex').toUpperCase()}`, 'echo'));
  },

  /** An initial key in a TR-31 block under the key-loading key (pp. 254, 257). */
  loadInitialKey(set: KeySet, block: string): PadCommand {
    if (!/^([0-9A-Z]{88}|[0-9A-Z]{104})$/.test(block)) {
      throw new PadError('bad_argument', 'The pad takes a key block of 88 or 104 digits and capital letters.');
    }
    const id = set === 0 ? '90' : '94';
    return keyBearing(plain(`${id} initial key of set ${set}`, 'stx', id + block, 'frame'));
  },
};

const replyIds: Record<string, string> = { 76: '71', 90: '91', 94: '91' };

/** Whether a frame is of the kind that answers this message. The pad repeats replies, so a late one can turn up. */
export function answers(reply: Buffer, message: Buffer): boolean {
  const id = message.toString('latin1', 0, 2);
  return reply.toString('latin1', 0, 2) === (replyIds[id] ?? id);
}
