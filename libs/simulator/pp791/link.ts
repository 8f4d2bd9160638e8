import { once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { controls, frame, readPacket, type Control, type Framing, type Packet } from '#pp791';
import { SimulatorError } from '../error.js';
import type { PadAnswer, PadState, SimulatedPad } from './pad.js';

/**
 * What goes wrong with one packet from the host. `cut-before` and `cut-after` drop the connection before or after the
 * pad acts on it. The others need a frame: `nak` takes it as damaged, `mute` loses all of the answer, `damage` spoils
 * the reply's LRC once, and `repeat` sends the reply twice.
 */
export type PadFault = 'cut-before' | 'cut-after' | 'nak' | 'mute' | 'damage' | 'repeat';

const RESEND_MS = 5000;
const SENDS = 3;

/** A pad's end of the cable: the handshake, and faults on demand. */
export class PadLink {
  address = '';
  /** Every packet from the host: a frame's text, or the name of a lone byte. */
  readonly log: string[] = [];
  /** By the place that the packet takes in `log`. */
  readonly faults = new Map<number, PadFault>();
  private host?: Socket;
  private inbox: Buffer = Buffer.alloc(0);
  private unanswered?: PadAnswer & { bytes: Buffer; sends: number };
  private timer?: NodeJS.Timeout;
  private muted = false;
  private readonly server = createServer({ noDelay: true }, (socket) => this.admit(socket));

  /** Set `pad` to put another one on the cable. */
  constructor(
    public pad: SimulatedPad,
    private readonly onChange?: (state: PadState) => void,
  ) {}

  async listen(port: number): Promise<void> {
    try {
      await once(this.server.listen(port, '127.0.0.1'), 'listening');
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      const kind = code === 'EADDRINUSE' ? 'address_in_use' : 'bad_option';
      throw new SimulatorError(kind, `Cannot listen on port ${port} (${code}). Choose another.`);
    }
    this.address = `tcp://127.0.0.1:${(this.server.address() as AddressInfo).port}`;
  }

  async close(): Promise<void> {
    this.cut();
    await new Promise((closed) => this.server.close(closed));
  }

  /** Like a cable, it has one host: a new one takes the place of the last. */
  private admit(socket: Socket): void {
    this.cut();
    this.host = socket;
    socket.on('error', () => socket.destroy());
    socket.on('data', (chunk: Buffer) => {
      this.inbox = Buffer.concat([this.inbox, chunk]);
      for (let next; this.host === socket && (next = readPacket(this.inbox));) {
        this.inbox = this.inbox.subarray(next.length);
        if (next.packet.kind !== 'noise') this.receive(next.packet);
      }
    });
  }

  private cut(): void {
    this.host?.destroy();
    this.host = undefined;
    this.inbox = Buffer.alloc(0);
    this.endExchange();
  }

  private receive(packet: Packet): void {
    const fault = this.faults.get(this.log.length);
    const text = packet.kind === 'frame' ? packet.message.toString('latin1') : packet.kind;
    this.log.push(text);
    if (fault === 'cut-before') return this.cut();
    this.muted = fault === 'cut-after' || fault === 'mute';
    const { unanswered } = this;
    if (packet.kind === 'damaged' || (packet.kind === 'frame' && fault === 'nak')) this.write('nak');
    else if (packet.kind === 'frame') this.answer(packet.framing, text, fault);
    else if (packet.kind === 'nak') this.sendReply();
    else {
      this.endExchange();
      if (packet.kind === 'ack') unanswered?.commit?.();
      if (unanswered?.commit) this.onChange?.(this.pad.state);
      if (packet.kind === 'ack' && unanswered?.eot) this.write('eot');
    }
    this.muted = false;
    if (fault === 'cut-after') this.cut();
  }

  private answer(framing: Framing, text: string, fault: PadFault | undefined): void {
    this.endExchange();
    this.write('ack');
    const answer = this.pad.handle(framing, text);
    this.onChange?.(this.pad.state);
    if (answer.reply === undefined) return answer.eot ? this.write('eot') : undefined;
    const bytes = frame(framing, Buffer.from(answer.reply, 'latin1'));
    this.unanswered = { ...answer, bytes, sends: 0 };
    if (fault === 'damage') {
      this.write(Buffer.concat([bytes.subarray(0, -1), Buffer.of(~bytes.readUInt8(bytes.length - 1) & 0xff)]));
    } else if (answer.delayMs) this.timer = setTimeout(() => this.sendReply(), answer.delayMs);
    else this.sendReply();
    if (fault === 'repeat') this.sendReply();
  }

  /** The pad sends a reply three times, and then gives up with EOT (p. 27). */
  private sendReply(): void {
    const { unanswered } = this;
    clearTimeout(this.timer);
    if (!unanswered) return;
    if (unanswered.sends++ === SENDS) {
      this.endExchange();
      return this.write('eot');
    }
    this.write(unanswered.bytes);
    this.timer = setTimeout(() => this.sendReply(), RESEND_MS);
  }

  private endExchange(): void {
    clearTimeout(this.timer);
    this.unanswered = undefined;
  }

  private write(what: Control | Buffer): void {
    if (!this.muted) this.host?.write(typeof what === 'string' ? Buffer.of(controls[what]) : what);
  }
}

/**
 * Serves a pad on loopback, on a free port unless one is given. `onChange` can save its state: it is called before the
 * pad answers anything that may have changed it.
 *
 * @example
 * const link = await servePad(new SimulatedPad());
 * link.address.startsWith('tcp://127.0.0.1:'); // => true
 * await link.close();
 */
export async function servePad(
  pad: SimulatedPad,
  { port = 0, onChange }: { port?: number; onChange?: (state: PadState) => void } = {},
): Promise<PadLink> {
  const link = new PadLink(pad, onChange);
  await link.listen(port);
  return link;
}
