import { encodeFrame, FrameParser, replyCodes, UsbUnwrapper, wrapUsb, type Framing } from '#protocol';
import { SimulatorError } from '../error.js';
import type { SimulatedReader } from '../reader.js';
import { Pacer } from './pacer.js';

export interface ReceivedCommand {
  /** Counts from 0 over the life of the link. */
  index: number;
  framing: Framing;
  message: Buffer;
  /** The reader that it reached. */
  serial: string;
  /** Unframed, and as it was before any fault. Absent when the command was not carried out. */
  reply?: Buffer;
}

/** What goes wrong with one command. Fields combine. */
export interface Fault {
  /** Drops the connection, before or after the command takes effect. */
  cut?: 'before' | 'after';
  /** The command is not carried out, and the reader says nothing, or `?`. */
  lose?: 'silently' | 'with-error';
  /** The command is carried out, but its reply is withheld, has a bit flipped, or gives way to garbage. */
  reply?: 'drop' | 'corrupt' | 'garbage';
  /** Later replies wait behind this one. */
  delayMs?: number;
  /** Loose bytes around the reply. */
  before?: Buffer | string;
  after?: Buffer | string;
  /** Sends the reply in pieces with a pause before each. */
  chunks?: { bytes: number; gapMs: number };
}

export interface LinkOptions {
  /** Paces both directions at ten bits a byte. Without it, bytes take no time. */
  baudRate?: number;
  /** Speaks only inside the USB wrapper, as a virtual COM port might. */
  wrapped?: boolean;
  /** Asked about each command before it is carried out. It may also call `swap`. */
  fault?: (command: ReceivedCommand) => Fault | undefined | void;
  /** Told of each command once it has been dealt with. */
  onCommand?: (command: ReceivedCommand) => void;
}

/** What carries the bytes: a TCP server or a pseudo-terminal. */
export interface Transport {
  address: string;
  write(bytes: Buffer): void;
  cut(): void;
  close(): Promise<void>;
}

const LOG_LIMIT = 10_000;
/** As long as the latency timer of a common USB serial adapter. */
const CHUNK_MS = 16;
/** How long to wait for the rest of a frame: the gap that ends a Protocol 0 message, plus a margin. */
const ABANDON_MS = 300;
const GARBAGE = Buffer.from('F8E080FE9C00E6F087FF98C3', 'hex');

const bytesOf = (data: Buffer | string = '') => (typeof data === 'string' ? Buffer.from(data, 'latin1') : data);

/** A cable with a reader on its far end. */
export class ReaderLink {
  /** The most recent commands, up to 10,000. They hold keys. */
  readonly log: ReceivedCommand[] = [];
  bytesIn = 0;
  bytesOut = 0;
  fault: LinkOptions['fault'];

  private current?: SimulatedReader;
  private parser = new FrameParser('reader');
  private readonly unwrapper = new UsbUnwrapper();
  private readonly inbound = new Pacer();
  private readonly outbound = new Pacer();
  private readonly byteMs: number;
  private abandonTimer?: NodeJS.Timeout;
  private received = 0;

  constructor(
    private readonly transport: Transport,
    reader: SimulatedReader,
    private readonly options: LinkOptions,
  ) {
    const { baudRate = Infinity } = options;
    if (!(baudRate > 0)) throw new SimulatorError('bad_option', 'The baud rate must be a positive number.');
    this.byteMs = 10_000 / baudRate;
    this.fault = options.fault;
    this.swap(reader);
  }

  /** What a station takes as its port: `tcp://127.0.0.1:PORT`, or a path. */
  get address(): string {
    return this.transport.address;
  }

  get reader(): SimulatedReader | undefined {
    return this.current;
  }

  /** Puts another reader, or none, on the cable without dropping the connection. `announce` powers it up, with `:`. */
  swap(reader: SimulatedReader | undefined, { announce = false } = {}): void {
    this.current?.off('output', this.send);
    this.current = reader?.on('output', this.send);
    if (announce) reader?.powerCycle();
  }

  /** Sends loose bytes, such as `AAA` for the Enter button. */
  readonly send = (bytes: Buffer | string): void => this.transmit(bytesOf(bytes), performance.now());

  /** Drops the connection and whatever is on the wire. A station may connect again. */
  cut(): void {
    this.reset();
    this.transport.cut();
  }

  async close(): Promise<void> {
    this.reset();
    this.swap(undefined);
    await this.transport.close();
  }

  /** For the transport: the connection has ended. */
  reset(): void {
    clearTimeout(this.abandonTimer);
    this.inbound.clear();
    this.outbound.clear();
    this.parser = new FrameParser('reader');
  }

  /** For the transport: bytes from the host. */
  receive(chunk: Buffer): void {
    this.bytesIn += chunk.length;
    clearTimeout(this.abandonTimer);
    this.inbound.schedule(performance.now(), chunk.length * this.byteMs, (at) => this.arrive(chunk, at));
  }

  private arrive(chunk: Buffer, at: number): void {
    clearTimeout(this.abandonTimer);
    const { parser } = this;
    for (const event of parser.push(this.options.wrapped ? this.unwrapper.push(chunk) : chunk)) {
      if (event.kind === 'damaged') return this.rejectFrame(at);
      if (event.kind === 'frame') this.answer(event.framing, event.message, at);
      if (parser !== this.parser) return;
    }
    if (parser.pending > 0) this.abandonTimer = setTimeout(() => this.rejectFrame(performance.now()), ABANDON_MS);
  }

  private rejectFrame(at: number): void {
    this.parser = new FrameParser('reader');
    if (this.current) this.transmit(encodeFrame('protocol2', Buffer.of(replyCodes.transmissionError)), at);
  }

  private answer(framing: Framing, message: Buffer, at: number): void {
    if (!this.current) return;
    const command: ReceivedCommand = { index: this.received++, framing, message, serial: this.current.state.serial };
    const fault = this.fault?.(command) ?? {};
    const { reader } = this;
    if (!reader) return;
    command.serial = reader.state.serial;
    if (fault.cut !== 'before' && !fault.lose) command.reply = reader.execute(command);
    if (this.log.push(command) > LOG_LIMIT) this.log.shift();
    this.options.onCommand?.(command);
    if (fault.cut) return this.cut();

    const reply = fault.lose === 'with-error' ? Buffer.of(replyCodes.transmissionError) : command.reply;
    const framed = framing === 'protocol2' || reader.state.quirks.framedBlpReplies;
    // The host's acknowledgement gets no reply. Any other empty reply, such as a missing serial number, is still a frame.
    const answers = reply && (reply.length > 0 || message.toString('latin1') !== '^');
    let wire = answers && fault.reply !== 'drop' ? encodeFrame(framed ? 'protocol2' : 'protocol0', reply) : bytesOf();
    if (fault.reply === 'garbage') wire = GARBAGE;
    if (fault.reply === 'corrupt' && wire.length > 0) {
      const target = framed ? Math.max(4, wire.length >> 1) : wire.length >> 1;
      wire.writeUInt8(wire.readUInt8(target) ^ 0x80, target);
    }
    const all = Buffer.concat([bytesOf(fault.before), wire, bytesOf(fault.after)]);
    this.transmit(all, at + (fault.delayMs ?? 0), fault.chunks);
  }

  private transmit(content: Buffer, notBefore: number, chunks?: Fault['chunks']): void {
    const bytes = this.options.wrapped && content.length > 0 ? wrapUsb(content) : content;
    const size = Math.max(1, chunks?.bytes ?? Math.min(bytes.length, Math.floor(CHUNK_MS / this.byteMs)));
    for (let at = 0; at < bytes.length; at += size) {
      const piece = bytes.subarray(at, at + size);
      this.outbound.schedule(notBefore, piece.length * this.byteMs + (chunks?.gapMs ?? 0), () => {
        this.bytesOut += piece.length;
        this.transport.write(piece);
      });
    }
  }
}
