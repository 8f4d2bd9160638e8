import { setTimeout as sleep } from 'node:timers/promises';
import { LinkError, type Connection, type Listener } from '#link';
import { commands, wireBytes, wrapUsb } from '#protocol';
import { isSerialReply } from '../link.js';
import { framesIn, isNotice, textOf } from '../noise.js';
import type { HidDevice } from './device.js';

const POLL_MS = 5;
/** The link gives up sooner, and its next command ends the wait. */
const LONGEST_WAIT_MS = 600_000;

const askSerial = wireBytes(commands.serialNumber());
const askFirmware = wireBytes(commands.firmware());
const challenges = [commands.challenge(), commands.sessionChallenge()].map(wireBytes);

const messageIn = (frame: Buffer) => framesIn(frame)[0] ?? frame;
const isFirmware = (frame: Buffer) => /^\d{6},[^:]+:/.test(textOf(messageIn(frame)));

/** Ends the work for a command that the link has given up on. */
class Abandoned extends Error {}

/**
 * Experimental. Carries the serial protocol in feature reports (PM098 p. 25).
 *
 * A read may give the last reply again, and replies do not name their commands. So before each command, a question with
 * a known and different answer is asked, and the command is sent only once the report has changed to that answer. The
 * reader answers in order, so the next change is the command's own reply.
 */
export class HidConnection implements Connection {
  private serial?: Buffer;
  /** The last command and its reply, if nothing has been sent since. */
  private last?: { command: Buffer; reply: Buffer };
  private work = Promise.resolve();
  private current = new AbortController();

  constructor(
    private readonly device: HidDevice,
    private readonly listener: Listener,
  ) {}

  get maxFrameBytes(): number {
    return this.device.reportBytes - wrapUsb(Buffer.alloc(0)).length;
  }

  write(frame: Buffer): void {
    const { reportBytes } = this.device;
    const { length } = wrapUsb(frame);
    if (length > reportBytes) {
      const sizes = `A command of ${length} bytes does not fit this device's report of ${reportBytes}`;
      throw new LinkError('port_unusable', `${sizes}, and was not sent. Use the reader's serial port.`);
    }
    this.current.abort();
    const { signal } = (this.current = new AbortController());
    this.work = this.work
      .then(() => this.exchange(frame, signal))
      .catch((error) => {
        if (!(error instanceof Abandoned)) this.listener.lost();
      });
  }

  async close(): Promise<void> {
    this.current.abort();
    await this.work;
    await this.device.close();
  }

  private async exchange(command: Buffer, signal: AbortSignal): Promise<void> {
    const before = await this.setKnownReply(command, signal);
    const reply = await this.ask(command, (frame) => !frame.equals(before), signal);
    this.last = { command, reply };
    this.listener.data(reply);
  }

  /** Returns what the report now holds. It cannot be this command's reply, and no other reply is on its way. */
  private async setKnownReply(command: Buffer, signal: AbortSignal): Promise<Buffer> {
    const { last } = this;
    if (last && !last.command.equals(command)) {
      // A challenge may not survive another command, and no other reply can equal it.
      const isChallenge = challenges.some((one) => one.equals(last.command)) && messageIn(last.reply).length > 1;
      if (isChallenge || this.serial?.equals(last.reply)) return last.reply;
    }
    const toFirmware = () => this.ask(askFirmware, isFirmware, signal);
    const toSerial = () => this.ask(askSerial, (frame) => this.isSerial(frame), signal);
    if (!this.serial) {
      await toFirmware();
      this.serial = await toSerial();
    }
    const [toKnown, toOther] = command.equals(askSerial) ? [toFirmware, toSerial] : [toSerial, toFirmware];
    // If the report holds the known answer already, its arrival could not be seen.
    const held = await this.read();
    if (!held || (toKnown === toFirmware ? isFirmware(held) : this.isSerial(held))) await toOther();
    return toKnown();
  }

  private isSerial(frame: Buffer): boolean {
    return this.serial?.equals(frame) ?? (!isFirmware(frame) && isSerialReply(messageIn(frame)));
  }

  private async ask(command: Buffer, isAnswer: (frame: Buffer) => boolean, signal: AbortSignal): Promise<Buffer> {
    if (signal.aborted) throw new Abandoned();
    this.last = undefined;
    await this.device.write(wrapUsb(command));
    for (const deadline = performance.now() + LONGEST_WAIT_MS; performance.now() < deadline; await sleep(POLL_MS)) {
      const frame = await this.read();
      if (signal.aborted) break;
      if (frame && !isNotice(messageIn(frame)) && isAnswer(frame)) return frame;
    }
    throw new Abandoned();
  }

  /** What a read gives before a reply is ready is unknown, so a failed one counts as empty. */
  private async read(): Promise<Buffer | undefined> {
    const report = await this.device.read().catch(() => undefined);
    if (!report || report.length < 4 || report[0] !== 0xc2) return undefined;
    const end = 3 + report.readUInt16BE(1);
    return end > 3 && end <= report.length ? report.subarray(3, end) : undefined;
  }
}
