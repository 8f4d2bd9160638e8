import { setImmediate } from 'node:timers/promises';
import { isSerial, openConnection, type Connection, type Opener } from './connection.js';
import { runError } from './error.js';

/** Room for the largest frame and as much noise again. Past this, the oldest bytes are dropped. */
const INBOX_LIMIT = 20_000;

/** An outer framing around everything that crosses a port. `unwrap` may keep state between chunks. */
export interface Wrapper {
  wrap(bytes: Buffer): Buffer;
  unwrap(chunk: Buffer): Buffer;
}

export interface PortSettings {
  baudRate: number;
  wrapped: boolean;
}

/** An open port, with the bytes that have arrived on it and their timing. */
export class Wire {
  inbox: Buffer = Buffer.alloc(0);
  lastByteAt = 0;
  /** The recent longest pause inside a burst of bytes. */
  chunkGapMs = 0;
  /** Called when bytes arrive, and when the port is lost. */
  onChange?: () => void;
  private connection?: Connection;
  private wrapper?: Wrapper;
  private lost = false;
  private openings = 0;
  private wake?: () => void;

  /** Over TCP the baud rate is used only to calculate deadlines. */
  constructor(
    readonly port: string,
    public baudRate: number,
    private readonly createWrapper?: () => Wrapper,
    private readonly opener: Opener = openConnection,
  ) {}

  get hasBaudRate(): boolean {
    return isSerial(this.port);
  }

  get maxFrameBytes(): number | undefined {
    return this.connection?.maxFrameBytes;
  }

  get isOpen(): boolean {
    return !this.lost;
  }

  /** May be called again after `close`. */
  async open(): Promise<void> {
    const opening = ++this.openings;
    this.connection = await this.opener(this.port, this.baudRate, {
      data: (bytes) => {
        const chunk = this.wrapper?.unwrap(bytes) ?? bytes;
        if (chunk.length === 0) return;
        const now = performance.now();
        if (this.inbox.length > 0) this.chunkGapMs = Math.max(now - this.lastByteAt, this.chunkGapMs * 0.7);
        this.inbox = Buffer.concat([this.inbox, chunk]).subarray(-INBOX_LIMIT);
        this.lastByteAt = now;
        this.wake?.();
        this.onChange?.();
      },
      lost: () => {
        if (opening !== this.openings) return;
        this.lost = true;
        this.wake?.();
        this.onChange?.();
      },
    });
    this.lost = false;
  }

  async configure({ baudRate, wrapped }: PortSettings): Promise<void> {
    this.wrapper = wrapped ? (this.wrapper ?? this.createWrapper?.()) : undefined;
    if (baudRate !== this.baudRate) await this.connection?.setBaudRate?.(baudRate);
    this.baudRate = baudRate;
  }

  /** Milliseconds on the wire, at ten bits a byte. */
  timeFor(bytes: number): number {
    return (bytes * 10_000) / this.baudRate;
  }

  write(bytes: Buffer): void {
    if (this.lost) throw runError('link_lost');
    this.connection?.write(this.wrapper?.wrap(bytes) ?? bytes);
  }

  take(): Buffer {
    const { inbox } = this;
    this.inbox = Buffer.alloc(0);
    return inbox;
  }

  /** Whether more bytes arrive by this time on the `performance.now()` clock. */
  async moreBy(time: number): Promise<boolean> {
    const seen = this.inbox;
    if (!this.lost) {
      let timer: NodeJS.Timeout | undefined;
      await new Promise<void>((resolve) => {
        this.wake = resolve;
        timer = setTimeout(resolve, Math.max(0, time - performance.now()));
      });
      clearTimeout(timer);
    }
    // In a busy process a timer can fire ahead of bytes that are already waiting.
    if (this.inbox === seen) await setImmediate();
    if (this.inbox !== seen) return true;
    if (this.lost) throw runError('link_lost');
    return false;
  }

  async close(): Promise<void> {
    this.lost = true;
    await this.connection?.close();
  }
}
