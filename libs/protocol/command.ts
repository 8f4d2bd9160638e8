import { ProtocolError } from './error.js';
import { checkMessageSize, encodeFrame, type Framing } from './frames.js';

export interface Command {
  label: string;
  framing: Framing;
  message: Buffer;
  /** A one-byte code, open-ended data, or a length byte and value. Tells when a bare BLP reply is complete. */
  reply: 'code' | 'data' | 'counted';
  /** Harmless to send again after silence. */
  repeatable: boolean;
  /** The command or its reply must be redacted in traces. */
  secret: boolean;
  /** Its reply comes from a card, and may look like the card data that a reader sends unasked. */
  rawReply?: boolean;
}

type Traits = Partial<Pick<Command, 'reply' | 'repeatable' | 'secret' | 'rawReply'>>;

const builder =
  (framing: Framing) =>
  (label: string, message: Buffer, traits: Traits = {}): Command => {
    checkMessageSize(message);
    return { label, framing, message, reply: 'code', repeatable: true, secret: false, ...traits };
  };

export const protocol2 = builder('protocol2');
export const blp = builder('blp');

/**
 * The command as it goes on a serial line.
 *
 * @example
 * toHex(wireBytes(commands.serialNumber())); // => '01000002373004'
 */
export function wireBytes(command: Pick<Command, 'framing' | 'message'>): Buffer {
  return encodeFrame(command.framing, command.message);
}

/** PM098 p. 47. */
export const replyCodes = {
  done: 0x5e,
  cannot: 0x2a,
  invalid: 0x21,
  noData: 0x2b,
  transmissionError: 0x3f,
  started: 0x3a,
  noHardware: 0x7e,
} as const;

export type ReplyCode = keyof typeof replyCodes;

const codeNames = new Map<number | undefined, ReplyCode>(
  Object.entries(replyCodes).map(([name, byte]) => [byte, name as ReplyCode]),
);

/** Undefined when the reply is anything but one of the one-byte codes. */
export function readCode(reply: Uint8Array): ReplyCode | undefined {
  return reply.length === 1 ? codeNames.get(reply[0]) : undefined;
}

/** For a reply that is not the data asked for: `refused` if it is a reply code, `bad_reply` otherwise. */
export function unexpected(what: string, reply: Buffer): ProtocolError {
  return readCode(reply)
    ? new ProtocolError('refused', `The reader answered "${reply.toString('latin1')}" when asked for ${what}.`)
    : new ProtocolError('bad_reply', `The reader's ${reply.length}-byte reply does not read as ${what}.`);
}
