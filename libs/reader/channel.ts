import { checkLinkOptions, ReaderPort, ReaderSession, type LinkOptions, type LinkProtocol } from '#link';
import { commands, readCode, readStatus, type Command, type ReplyCode } from '#protocol';
import { linkLost, ReaderError, rethrow } from './error.js';
import { eventsIn, type ReaderEvent } from './events.js';
import { Bezel5Link } from './link/link.js';
import { bezel5Protocol } from './link/protocol.js';
import { collectEvents } from './listening.js';

const refusals: Partial<Record<ReplyCode, string>> = {
  cannot: 'it cannot do that now',
  invalid: 'it does not know the command, or its data',
  noHardware: 'it lacks the hardware',
};

export function refusal({ label }: Command, reply: Buffer): ReaderError {
  const code = readCode(reply);
  const why = code && refusals[code];
  if (why) return new ReaderError('refused', `The reader refused "${label}": ${why}.`);
  return new ReaderError('reader_garbled', `The reader's reply to "${label}" makes no sense.`);
}

/** A program that died may have left the reader waiting for a card, and then it answers nothing else. */
class ReclaimingLink extends Bezel5Link {
  override async sync(timeoutMs: number) {
    const status = await super.sync(timeoutMs);
    if (status === 'ok') return status;
    this.send(commands.disarm());
    this.send(commands.cancelTransaction());
    return status;
  }
}

const protocol: LinkProtocol<Bezel5Link> = {
  ...bezel5Protocol,
  createLink: (wire, trace) => new ReclaimingLink(wire, trace),
};

export interface ChannelListener {
  event(event: ReaderEvent): void;
  lost(error: ReaderError): void;
}

/** An open link, shared in turn between the driver's operations and the events that come between them. */
export class Channel {
  readonly session: ReaderSession<Command>;
  private readonly closing = new AbortController();
  private queue: Promise<unknown> = Promise.resolve();
  private closed?: Promise<void>;
  private collecting = false;

  static async open(address: string, options: LinkOptions, listener: ChannelListener): Promise<Channel> {
    checkLinkOptions([address], protocol, options);
    const port = new ReaderPort(address, protocol, options);
    try {
      return new Channel(port, await port.find(), listener);
    } catch (error) {
      await port.close();
      throw error;
    }
  }

  private constructor(
    readonly port: ReaderPort<Bezel5Link>,
    readonly link: Bezel5Link,
    private readonly listener: ChannelListener,
  ) {
    this.session = new ReaderSession(port, link);
    // A listener that throws must not break the exchange during which its event arrived.
    link.onUnsolicited = (text) => eventsIn(text).forEach((event) => queueMicrotask(() => listener.event(event)));
    link.wire.onChange = () => this.collect();
    this.collect();
  }

  /** Aborts when the channel starts to close. */
  get signal(): AbortSignal {
    return this.closing.signal;
  }

  /** Runs work that has the link to itself, after all that was asked for earlier. */
  inTurn<Result>(work: () => Promise<Result>): Promise<Result> {
    if (this.closed) return Promise.reject(new ReaderError('closed', 'The reader is not open.'));
    const result = this.queue.then(work).catch(rethrow);
    this.queue = result.catch((error) => {
      // Later commands must not reach the other reader.
      if (error instanceof ReaderError && error.code === 'reader_swapped') return this.lose(error);
    });
    return result;
  }

  request(command: Command): Promise<Buffer> {
    return this.session.request(command);
  }

  /** Sends commands that must each be acknowledged. */
  async order(...list: Command[]): Promise<void> {
    for (const command of list) {
      const reply = await this.request(command);
      if (readCode(reply) !== 'done') throw refusal(command, reply);
    }
  }

  /** Turns self-arm mode off. Returns the commands that put it back as it was. */
  async suspendSelfArm(): Promise<Command[]> {
    const { armed } = readStatus(await this.request(commands.status()));
    await this.order(commands.selfArmNow(false));
    return armed ? [commands.selfArmNow(true)] : [];
  }

  /** Lets the operations that were asked for finish. */
  close(): Promise<void> {
    this.closing.abort();
    return (this.closed ??= this.queue.then(() => this.port.close()));
  }

  private collect(): void {
    if (this.collecting || this.closed) return;
    this.collecting = true;
    this.queue = this.queue.then(async () => {
      const { link } = this;
      await collectEvents(link).catch(() => link.discard(link.wire.take().toString('latin1')));
      this.collecting = false;
      if (!link.wire.isOpen) await this.lose(linkLost());
      else if (link.wire.inbox.length > 0) this.collect();
    });
  }

  private async lose(error: ReaderError): Promise<void> {
    if (this.closed) return;
    this.closing.abort();
    await (this.closed = this.port.close());
    queueMicrotask(() => this.listener.lost(error));
  }
}

/** Runs `work` and then `cleanUp`. If both fail, the first failure is the one that is thrown. */
export async function withCleanUp<Result>(work: () => Promise<Result>, cleanUp: () => Promise<void>): Promise<Result> {
  let result: Result;
  try {
    result = await work();
  } catch (error) {
    await cleanUp().catch(() => undefined);
    throw error;
  }
  await cleanUp();
  return result;
}
