import { EventEmitter } from 'node:events';
import { isHid } from '#link';
import { commands, readCode, readFirmware, type Firmware, type LedColour, type LedState } from '#protocol';
import type { CardRead } from './cards.js';
import { Channel, refusal, withCleanUp } from './channel.js';
import { withCard, type ContactlessCard } from './contactless-card.js';
import { ReaderError, rethrow } from './error.js';
import type { Button, ReaderEvent } from './events.js';
import {
  displayOf,
  exceptionFileOf,
  walletOf,
  type Display,
  type ExceptionFile,
  type InTurn,
  type Wallet,
} from './parts.js';
import { readCard, type PolledRead } from './polled-read.js';
import { transact, type Transaction } from './transaction.js';

export interface ReaderOptions {
  /** The only speed to try. By default every speed is tried. */
  baudRate?: number;
  /** How long the reader may take over a command. 2000 ms by default. */
  timeoutMs?: number;
  /** Receives the wire trace, a line at a time, with keys and card data redacted. */
  trace?: (line: string) => void;
}

export interface WaitOptions {
  /** How long to wait for a card: 1 to 65,535 ms, and 30,000 by default. */
  timeoutMs?: number;
  /** Cancels the wait. */
  signal?: AbortSignal;
}

export interface TransactOptions extends WaitOptions {
  /** In minor units, such as cents. */
  amount: number;
  /** The ISO 4217 number, such as 840. By default the reader uses its own. */
  currency?: number;
  /** `both` by default. */
  interfaces?: 'both' | 'contactless' | 'stripe';
}

export interface ReaderEvents {
  /** A card was read in self-arm mode. */
  card: [CardRead];
  button: [Button];
  /** The reader has started again, with its stored settings. */
  restart: [];
  /** The number of bytes in a failed read's error code, or in noise. */
  unreadable: [number];
  /** The link has gone, and the reader is now closed. */
  disconnect: [ReaderError];
}

/**
 * A Bezel5 on a serial port, at `tcp://HOST:PORT`, or experimentally at `hid:/dev/hidrawN`. It needs no service and no
 * key. Calls may overlap: they reach the reader one at a time, in order. Every failure is a `ReaderError`.
 *
 * @example
 * const simulated = new SimulatedReader({ output: 'dukpt-tdes' });
 * simulated.on('waiting', () => simulated.swipe());
 * const link = await serveTcp(simulated);
 *
 * const reader = new Reader(link.address);
 * await reader.open();
 * const { result, card } = await reader.transact({ amount: 150 });
 * [result, card.encrypted]; // => ['success', true]
 * await reader.close();
 * await link.close();
 */
export class Reader extends EventEmitter<ReaderEvents> {
  readonly display: Display;
  readonly exceptions: ExceptionFile;
  readonly wallet: Wallet;
  private channel?: Channel;
  private opening?: Promise<void>;
  private cardWork?: Promise<unknown>;
  private cancelCardWork?: AbortController;

  constructor(
    readonly address: string,
    private readonly options: ReaderOptions = {},
  ) {
    super();
    const inTurn: InTurn = (work) => this.inTurn(work);
    this.display = displayOf(inTurn);
    this.exceptions = exceptionFileOf(inTurn);
    this.wallet = walletOf(inTurn);
  }

  /** Null until it is open, and for a reader that has none. */
  get serial(): string | null {
    return this.channel?.link.serial ?? null;
  }

  /** Finds the reader, and ends any wait for a card that it was left in. Call it again after `disconnect`. */
  async open(): Promise<void> {
    if (this.channel && !this.channel.signal.aborted) return;
    const listener = {
      event: (event: ReaderEvent) => this.dispatch(event),
      lost: (error: ReaderError) => void this.emit('disconnect', error),
    };
    await (this.opening ??= Channel.open(this.address, this.options, listener)
      .then((channel) => void (this.channel = channel), rethrow)
      .finally(() => (this.opening = undefined)));
  }

  /** Cancels any wait for a card, lets other calls finish, and frees the port. Do not await it inside `withCard`. */
  async close(): Promise<void> {
    this.cancelCardWork?.abort();
    await Promise.allSettled([this.opening, this.cardWork]);
    await this.channel?.close();
  }

  firmware(): Promise<Firmware> {
    return this.inTurn(async (channel) => readFirmware(await channel.request(commands.firmware())));
  }

  /** In self-arm mode every card is read and sent as a `card` event. This lasts until the reader restarts. */
  selfArm(on: boolean): Promise<void> {
    return this.inTurn((channel) => channel.order(commands.selfArmNow(on)));
  }

  /** The amount for the next self-arm read only, in minor units. */
  setAmount(amount: number): Promise<void> {
    return this.inTurn((channel) => channel.order(commands.setAmount(amount)));
  }

  /** Runs one `C8` transaction. Events still arrive meanwhile; other calls wait until it ends. */
  transact(options: TransactOptions): Promise<Transaction> {
    return this.waitForCard(options, (channel, timeoutMs, signal) => {
      this.requireCardOutput();
      const start = commands.startTransaction({ ...options, timeoutMs });
      return channel.inTurn(() => transact(channel, start, timeoutMs, signal));
    });
  }

  /** A polled read: waits for one card, and fetches its tracks. `amount` is in minor units. */
  readCard(options: WaitOptions & { amount?: number } = {}): Promise<PolledRead> {
    return this.waitForCard(options, (channel, timeoutMs, signal) => {
      this.requireCardOutput();
      const before = options.amount === undefined ? [] : [commands.setAmount(options.amount)];
      return channel.inTurn(() => readCard(channel, before, timeoutMs, signal));
    });
  }

  /** Waits for a MIFARE or other type A card, and activates it for `use`. Self-arm mode is off until that ends. */
  withCard<Result>(
    use: (card: ContactlessCard) => Result | Promise<Result>,
    options: WaitOptions = {},
  ): Promise<Result> {
    return this.waitForCard(options, (channel, timeoutMs, signal) => withCard(channel, use, timeoutMs, signal));
  }

  /** If the reader refuses this in self-arm mode, that mode is turned off for a moment. */
  led(colour: LedColour, state: LedState): Promise<void> {
    return this.inTurn(async (channel) => {
      const command = commands.led(colour, state);
      const reply = await channel.request(command);
      if (readCode(reply) === 'done') return;
      if (readCode(reply) !== 'cannot') throw refusal(command, reply);
      const restore = await channel.suspendSelfArm();
      await withCleanUp(
        () => channel.order(command),
        () => channel.order(...restore),
      );
    });
  }

  /** The lights that scroll while the reader is idle. */
  attentionLeds(on: boolean): Promise<void> {
    return this.inTurn((channel) => channel.order(commands.attentionLeds(on)));
  }

  /** One to fifteen beeps. Tone 0 is the highest and 255 the lowest. */
  beep(options: { count?: number; tone?: number; onMs?: number; gapMs?: number } = {}): Promise<void> {
    return this.inTurn((channel) => channel.order(commands.beep(options)));
  }

  private openChannel(): Channel {
    if (this.channel) return this.channel;
    throw new ReaderError('closed', 'The reader is not open.');
  }

  private async inTurn<Result>(work: (channel: Channel) => Promise<Result>): Promise<Result> {
    const channel = this.openChannel();
    return channel.inTurn(() => work(channel));
  }

  private requireCardOutput(): void {
    if (!isHid(this.address)) return;
    throw new ReaderError('unsupported', 'How a reader sends card data over USB HID is unknown. Use its serial port.');
  }

  private async waitForCard<Result>(
    { timeoutMs = 30_000, signal }: WaitOptions,
    work: (channel: Channel, timeoutMs: number, signal: AbortSignal) => Promise<Result>,
  ): Promise<Result> {
    if (!Number.isInteger(timeoutMs) || timeoutMs < 1 || timeoutMs > 0xffff) {
      throw new ReaderError('bad_argument', 'The time to wait for a card must be from 1 to 65,535 milliseconds.');
    }
    // Queueing a second request would take the next customer's card for it.
    if (this.cardWork) throw new ReaderError('busy', 'The reader is already waiting for a card, or using one.');
    const cancel = (this.cancelCardWork = new AbortController());
    const abort = () => cancel.abort();
    if (signal?.aborted) abort();
    signal?.addEventListener('abort', abort);
    try {
      return await (this.cardWork = work(this.openChannel(), timeoutMs, cancel.signal));
    } catch (error) {
      return rethrow(error);
    } finally {
      signal?.removeEventListener('abort', abort);
      this.cardWork = undefined;
    }
  }

  private dispatch(event: ReaderEvent): void {
    if (event.type === 'card') this.emit('card', event.card);
    else if (event.type === 'button') this.emit('button', event.button);
    else if (event.type === 'unreadable') this.emit('unreadable', event.bytes);
    else this.emit('restart');
  }
}
