import { isHid, isSerial, isTcp, openConnection, tcpAddress, type Opener } from './connection.js';
import { LinkError, runError } from './error.js';
import type { LinkProtocol, NoReply, ReaderLink } from './reader-link.js';
import { Trace } from './trace.js';
import { Wire, type PortSettings } from './wire.js';

export interface LinkOptions {
  /** The only speed to try. By default every speed is tried, the last good one first. */
  baudRate?: number;
  /** How long a reader may take over a command, in addition to the time on the wire. 2000 by default. */
  timeoutMs?: number;
  /** Receives the wire trace, a line at a time. Secret commands and all card data are redacted. */
  trace?: (line: string) => void;
}

const PROBE_MS = 300;

type Attempt = [PortSettings, timeoutMs: number];

export function checkLinkOptions(ports: string[], protocol: LinkProtocol, { baudRate, timeoutMs }: LinkOptions): void {
  const refuse = (message: string) => new LinkError('bad_option', message);
  if (ports.length === 0) throw refuse('Name at least one reader: a serial port or tcp://HOST:PORT.');
  for (const port of ports) {
    if (port.trim() === '' || /\p{Cc}/u.test(port)) throw refuse('A reader is a serial port or tcp://HOST:PORT.');
    if (isTcp(port) || port.includes('://')) tcpAddress(port);
    if (isHid(port) && !protocol.openHid) throw refuse(`A ${protocol.name} has no USB HID link.`);
  }
  const { name, baudRates, otherBaudRates = [] } = protocol;
  if (baudRate !== undefined && ![...baudRates, ...otherBaudRates].includes(baudRate)) {
    throw refuse(`A ${name} runs at ${baudRates.toSorted((a, b) => a - b).join(', ')} baud.`);
  }
  if (timeoutMs !== undefined && !(timeoutMs >= 1 && timeoutMs <= 600_000)) {
    throw refuse('The reply time-out must be from 1 to 600,000 milliseconds.');
  }
}

/** Opens a port and searches it for a reader that speaks one protocol. */
export class ReaderPort<Link extends ReaderLink = ReaderLink> {
  readonly timeoutMs: number;
  private link?: Link;
  private lastGood?: PortSettings;
  private probes = 0;

  /** `shared` is common to a station's ports, as the readers of one delivery tend to share a speed. */
  constructor(
    readonly name: string,
    readonly protocol: LinkProtocol<Link>,
    private readonly options: LinkOptions,
    private readonly shared: { lastGood?: PortSettings } = {},
  ) {
    this.timeoutMs = options.timeoutMs ?? 2000;
  }

  /** Tries every speed twice, since a slow reader or a busy machine can spoil one short try. */
  find(signal?: AbortSignal): Promise<Link> {
    const [first, others] = this.candidates();
    const longerMs = Math.min(this.timeoutMs, 1000);
    const probes = others.map((settings): Attempt => [settings, PROBE_MS]);
    return this.search([[first, longerMs], ...probes, [first, longerMs], ...probes, [first, this.timeoutMs]], signal);
  }

  /** For polling an empty port: the likeliest speed, then one other, so that an arrival is noticed soon. */
  probe(signal?: AbortSignal): Promise<Link> {
    const [first, others] = this.candidates();
    const other = others[this.probes++ % others.length];
    const attempts: Attempt[] = [[first, Math.min(this.timeoutMs, 2 * PROBE_MS)]];
    return this.search(other ? [...attempts, [other, PROBE_MS]] : attempts, signal);
  }

  /** For polling a reader that has already answered. */
  poll(): Promise<Link> {
    return this.search([[this.candidates()[0], Math.min(this.timeoutMs, 2 * PROBE_MS)]]);
  }

  async close(): Promise<void> {
    const { link } = this;
    this.link = undefined;
    await link?.wire.close();
  }

  /** The likeliest settings, and the others. */
  private candidates(): [PortSettings, PortSettings[]] {
    const [factoryRate, ...otherRates] = this.protocol.baudRates;
    const fixed = this.options.baudRate ?? (isSerial(this.name) ? undefined : factoryRate);
    const plain = { baudRate: fixed ?? factoryRate, wrapped: false };
    const others = fixed ? [] : otherRates.map((baudRate) => ({ baudRate, wrapped: false }));
    const first = this.lastGood ?? (fixed ? undefined : this.shared.lastGood) ?? plain;
    const all = [
      plain,
      ...others,
      ...(this.protocol.createWrapper && !isHid(this.name) ? [{ ...plain, wrapped: true }] : []),
    ];
    return [first, all.filter(({ baudRate, wrapped }) => baudRate !== first.baudRate || wrapped !== first.wrapped)];
  }

  private async search(attempts: Attempt[], signal?: AbortSignal): Promise<Link> {
    let worst: NoReply = 'silent';
    try {
      for (const [settings, timeoutMs] of attempts) {
        if (signal?.aborted) throw runError('stopped');
        const link = (this.link ??= await this.connect(settings.baudRate));
        await link.wire.configure(settings);
        const status = await link.sync(timeoutMs);
        if (status === 'ok') {
          this.lastGood = settings;
          if (link.wire.hasBaudRate) this.shared.lastGood = settings;
          return link;
        }
        if (status === 'garbled') worst = status;
      }
    } catch (error) {
      const neverHeard = this.link && !this.link.identity && this.link.wire.lastByteAt === 0;
      await this.close();
      if (!neverHeard || !isTcp(this.name) || !(error instanceof LinkError) || error.code !== 'link_lost') throw error;
      throw new LinkError(
        'port_busy',
        `${this.name} closed the connection without a reply. Another program may be using it.`,
      );
    }
    throw this.protocol.noReplyError(worst);
  }

  private async connect(speed: number): Promise<Link> {
    const { createWrapper, openHid } = this.protocol;
    const open: Opener =
      openHid && isHid(this.name)
        ? (port, _, listener) => openHid(port.slice('hid:'.length), listener)
        : openConnection;
    const wire = new Wire(this.name, speed, createWrapper, open);
    await wire.open();
    return this.protocol.createLink(wire, new Trace(this.name, this.options.trace));
  }
}
