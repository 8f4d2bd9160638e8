import type { NoReply, ReaderLink, Reply, Trace, Wire } from '#link';
import {
  answers,
  commands,
  controls,
  frame,
  PadError,
  readPacket,
  readSerialNumber,
  type Control,
  type Packet,
  type PadCommand,
} from '#pp791';

/** Either side gives up after three NAKs. */
const SENDS = 3;
/** The manual gives no deadline for a reply that takes cryptography, and the pad repeats a lost one after 5 s. */
const SLOW_REPLY_FACTOR = 5;
/** Whether EOT follows `91` and `71` is unknown. One that comes later than this is discarded by the next exchange. */
const POSSIBLE_EOT_MS = 30;

const ok = (message: Buffer): Reply => ({ status: 'ok', message });

/**
 * The ACK, NAK and EOT handshake of a PP791 (pp. 26-27). A command with no reply gives the ACK byte as its reply, one
 * that the pad ends with a bare EOT gives an empty reply, and an echo is cut to its ID, since it holds a clear key.
 */
export class PadLink implements ReaderLink<PadCommand> {
  identity?: Buffer;
  serial: string | null = null;
  identityConfirmed = false;
  /** A pad does not announce that it has started. */
  sawPowerOn = false;
  private sawGarbage = false;

  constructor(
    readonly wire: Wire,
    private readonly trace: Trace,
  ) {}

  /** This ends inject mode. */
  async sync(timeoutMs: number): Promise<'ok' | NoReply> {
    const reply = await this.exchange(commands.serialNumber(), timeoutMs);
    if (reply.status !== 'ok') {
      // The pad may still be waiting for the end of an earlier host's exchange.
      this.send('eot');
      return reply.status;
    }
    try {
      this.serial = readSerialNumber(reply.message) ?? null;
    } catch (error) {
      if (error instanceof PadError) return 'garbled';
      throw error;
    }
    this.identity = reply.message;
    return 'ok';
  }

  async exchange(command: PadCommand, timeoutMs: number): Promise<Reply> {
    this.trace.discarded(this.wire.take().length);
    this.sawGarbage = false;
    if (await this.deliver(command, timeoutMs)) {
      if (command.reply === 'none') return ok(Buffer.of(controls.ack));
      const patienceMs = command.reply === 'frame' ? timeoutMs * SLOW_REPLY_FACTOR : timeoutMs;
      const reply = await this.awaitReply(command, patienceMs);
      if (reply) return this.conclude(command, reply, timeoutMs);
    }
    this.trace.note('no reply');
    return { status: this.sawGarbage ? 'garbled' : 'silent' };
  }

  /** Sends again only after a NAK: after silence, the pad may have acted on the message. */
  private async deliver(command: PadCommand, timeoutMs: number): Promise<boolean> {
    const bytes = frame(command.framing, command.message);
    for (let sends = 0; sends < SENDS; sends++) {
      this.trace.sent(command);
      this.wire.write(bytes);
      const answer = await this.awaitControl(['ack', 'nak'], this.deadline(timeoutMs, bytes.length));
      if (answer !== 'nak') return answer === 'ack';
    }
    this.sawGarbage = true;
    this.send('eot');
    return false;
  }

  private async awaitReply({ message, reply: flow }: PadCommand, timeoutMs: number): Promise<Buffer | undefined> {
    const deadline = this.deadline(timeoutMs, 64 * SENDS);
    for (let packet, naks = 0; (packet = await this.next(deadline));) {
      if (packet.kind === 'eot') return flow === 'echo' ? Buffer.alloc(0) : undefined;
      if (packet.kind === 'frame' && answers(packet.message, message)) return packet.message;
      if (packet.kind === 'frame') this.dismiss(packet.message);
      if (packet.kind === 'damaged' && naks++ < SENDS) this.send('nak');
    }
    return undefined;
  }

  private async conclude({ message, reply: flow, secret }: PadCommand, reply: Buffer, timeoutMs: number) {
    this.trace.received(reply, secret);
    if (reply.length === 0) return ok(reply);
    const isEcho = flow === 'echo' && reply.toString('latin1', 2, 3) !== '?';
    if (flow === 'echo' && (isEcho ? !reply.subarray(0, message.length).equals(message) : !isRefusal(reply))) {
      // The pad heard something else. EOT stops it from storing that.
      this.send('eot');
      return { status: 'garbled' } as const;
    }
    this.send('ack');
    const eotIsDue = isEcho || flow === 'frame-eot';
    const ended = await this.awaitControl(['eot'], this.deadline(eotIsDue ? timeoutMs : POSSIBLE_EOT_MS, 2));
    if (!isEcho) return ok(reply);
    return ended ? ok(Buffer.from(reply.subarray(0, 2))) : ({ status: 'silent' } as const);
  }

  private async awaitControl(wanted: Control[], deadline: number): Promise<Control | undefined> {
    for (let packet; (packet = await this.next(deadline));) {
      const { kind } = packet;
      const found = wanted.find((control) => control === kind);
      if (found) {
        this.trace.note(`received ${found.toUpperCase()}`);
        return found;
      }
      if (packet.kind === 'frame') this.dismiss(packet.message);
    }
    return undefined;
  }

  /** A late or repeated reply is acknowledged, so that it stops. An echo is not: that would store its key. */
  private dismiss(message: Buffer): void {
    this.trace.discarded(message.length);
    if (!/^0[25]/.test(message.toString('latin1', 0, 2))) this.send('ack');
  }

  private async next(deadline: number): Promise<Packet | undefined> {
    const { wire } = this;
    for (;;) {
      const found = readPacket(wire.inbox);
      if (found) {
        wire.inbox = wire.inbox.subarray(found.length);
        if (found.packet.kind === 'noise' || found.packet.kind === 'damaged') this.sawGarbage = true;
        return found.packet;
      }
      const late = performance.now() > deadline;
      if (late || !(await wire.moreBy(deadline))) return undefined;
    }
  }

  private deadline(timeoutMs: number, bytes: number): number {
    return performance.now() + timeoutMs + this.wire.timeFor(bytes);
  }

  private send(control: Control): void {
    this.trace.note(`sent ${control.toUpperCase()}`);
    this.wire.write(Buffer.of(controls[control]));
  }
}

const isRefusal = (reply: Buffer) => /^02\?\w?$/.test(reply.toString('latin1'));
