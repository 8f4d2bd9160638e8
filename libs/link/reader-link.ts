// What a reader's protocol must supply so that a port can find the reader and a session can talk to it.
import type { Connection, Listener } from './connection.js';
import type { LinkError } from './error.js';
import type { Trace } from './trace.js';
import type { Wire, Wrapper } from './wire.js';

export type NoReply = 'silent' | 'garbled';
export type Reply = { status: 'ok'; message: Buffer } | { status: NoReply };

export interface LinkCommand {
  /** Safe to send again after a missing or damaged reply. */
  repeatable: boolean;
}

/** One protocol on one open port. It owns framing, handshakes and unsolicited output, and decides what is traced. */
export interface ReaderLink<Command extends LinkCommand = LinkCommand> {
  readonly wire: Wire;
  /** Bytes that tell this reader from another, such as its reply to a serial number request. Set by `sync`. */
  readonly identity?: Buffer;
  /** Null until `sync` succeeds, and for a reader that has no serial number. */
  readonly serial: string | null;
  /** Whether the last exchange ended with the reader's identity, so that it need not be checked again. */
  readonly identityConfirmed: boolean;
  /** Set when the reader announces that it has started. The caller clears it. */
  sawPowerOn: boolean;

  /** Discards late replies and identifies the reader. It must change nothing that the reader stores. */
  sync(timeoutMs: number): Promise<'ok' | NoReply>;
  /** Sends a command, with any handshake, and returns the unframed reply. After a failure, call `sync`. */
  exchange(command: Command, timeoutMs: number): Promise<Reply>;
  /** Reads pending unsolicited output and returns `sawPowerOn`. Omit it if the reader does not announce a start. */
  hasRestarted?(): Promise<boolean>;
  /** Calls `prompt` and waits for card data, sending nothing. Omit it if the reader sends none unasked. */
  awaitCard?(timeoutMs: number, prompt: () => void, signal?: AbortSignal): Promise<Reply>;
  /** Calls `prompt` and waits for the reader to lose its power and start again. Omit it if that cannot be seen. */
  awaitRestart?(timeoutMs: number, prompt: () => void, signal?: AbortSignal): Promise<boolean>;
}

export interface LinkProtocol<Link extends ReaderLink = ReaderLink> {
  /** The model's name in messages. */
  name: string;
  /** The speeds to search: the factory's first, then the others from the likeliest down. */
  baudRates: readonly [number, ...number[]];
  /** Speeds that may be asked for, but are not searched. */
  otherBaudRates?: readonly number[];
  /** An outer framing that some ports need. The search tries it last. */
  createWrapper?: () => Wrapper;
  /** Opens a `hid:` port. Omit it if the model has no USB HID link. */
  openHid?: (path: string, listener: Listener) => Promise<Connection>;
  createLink(wire: Wire, trace: Trace): Link;
  /** Tells the operator what to check. */
  noReplyError(status: NoReply): LinkError;
}
