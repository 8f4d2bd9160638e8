import type { NoReply, ReaderLink, Reply, Trace, Wire } from '#link';
import { commands, encodeFrame, ProtocolError, readCode, readSerialNumber, wireBytes, type Command } from '#protocol';
import {
  endsInsideTrack,
  framesIn,
  isUnsolicited,
  textOf,
  withoutLeadingNotices,
  withoutNoise,
  withoutTracks,
  withoutUnsolicitedFrames,
} from './noise.js';
import { AMBIGUOUS_MS, findReply, QUIET_MS, type ReplyMatch } from './replies.js';
import { awaitRestart } from './restart.js';

const SERIAL_REQUEST = commands.serialNumber();
const RESENDS = 3;
/** Longer than the 16 ms for which a USB serial adapter commonly holds bytes back. */
const UNFRAMED_GAP_MS = 24;
/** How long a reply that keeps arriving may outlast its deadline. */
const GRACE_MS = 15_000;

export function isSerialReply(message: Buffer): boolean {
  try {
    readSerialNumber(message);
    return true;
  } catch (error) {
    if (error instanceof ProtocolError) return false;
    throw error;
  }
}

/**
 * Sends one command at a time. Replies do not echo their commands, so the link synchronises by asking for the serial
 * number ("70"): the reader answers in order, so whatever precedes that known reply belongs to earlier commands.
 */
export class Bezel5Link implements ReaderLink<Command> {
  /** The reader's answer to "70". */
  identity?: Buffer;
  /** Set when the power-on character is seen; for the caller to clear. */
  sawPowerOn = false;
  /** Whether the last reply was followed by this reader's answer to "70". */
  identityConfirmed = false;
  /** Given whatever arrives outside a reply, as Latin-1 text. It may be card data. */
  onUnsolicited?: (text: string) => void;
  /** Answers to "70" that may still be on their way. */
  private pendingSerialReplies = 0;
  /** Set while one late answer to "70" may still arrive, and must be dropped. */
  private expectLateSerialReply = false;
  /** The shortest silence that ends an unframed reply. It grows if a reply once went on after such a pause. */
  private unframedGapMs = UNFRAMED_GAP_MS;

  constructor(
    readonly wire: Wire,
    readonly trace: Trace,
  ) {}

  get serial(): string | null {
    return (this.identity && readSerialNumber(this.identity)) ?? null;
  }

  async exchange(command: Command, timeoutMs: number): Promise<Reply> {
    // `?` means that the reader discarded a damaged frame, so even a signed command is safe to resend.
    // In reply to the `#` command, `?` is data.
    for (let attempt = 0; attempt < RESENDS; attempt++) {
      const reply = await this.exchangeOnce(command, timeoutMs);
      const rejected = reply.status === 'ok' && readCode(reply.message) === 'transmissionError';
      if (!rejected || textOf(command.message) === '#') return reply;
      // One damaged frame can cause more than one `?`.
      await this.drain(true);
    }
    return { status: 'garbled' };
  }

  /** A new serial number must arrive twice, since a single one could be a late reply to another command. */
  async sync(timeoutMs: number): Promise<'ok' | NoReply> {
    await this.drain(false, timeoutMs);
    let last: Buffer | undefined;
    let noisy = false;
    for (let attempt = 0; attempt <= RESENDS; attempt++) {
      const deadline = this.send(SERIAL_REQUEST) + this.wire.timeFor(32) + timeoutMs;
      let limit = deadline;
      let answered = false;
      while (this.pendingSerialReplies > 0 && performance.now() < deadline && (await this.wire.moreBy(limit))) {
        for (const message of this.takeFrames()) {
          if (last?.equals(message) && isSerialReply(message)) this.identity = message;
          const known = this.identity?.equals(message);
          if (this.identity ? known : isSerialReply(message))
            this.pendingSerialReplies = Math.max(0, this.pendingSerialReplies - 1);
          if (known || isSerialReply(message) || readCode(message) === 'transmissionError') {
            limit = Math.min(deadline, performance.now() + AMBIGUOUS_MS);
          }
          last = message;
          answered = true;
        }
      }
      if (last && this.identity?.equals(last)) {
        this.trace.received(last, false);
        // Unanswered requests were probably lost. Tolerate one late answer until the next reply.
        this.expectLateSerialReply = this.pendingSerialReplies > 0;
        this.pendingSerialReplies = 0;
        return 'ok';
      }
      const rest = withoutNoise(this.discard(textOf(this.wire.take())));
      noisy ||= answered || rest !== '';
      if (!answered && rest !== '?') break;
    }
    return noisy ? 'garbled' : 'silent';
  }

  /** For a caller that sent "70" itself, and has taken the answer from the inbox. */
  noteSerialReply(): void {
    this.pendingSerialReplies = Math.max(0, this.pendingSerialReplies - 1);
  }

  /** Whether the power-on character has come, counting bytes that arrived since the last reply. */
  async hasRestarted(): Promise<boolean> {
    await this.drain(false);
    return this.sawPowerOn;
  }

  /** Sends nothing, and waits for a card that is presented after the prompt. */
  async awaitCard(timeoutMs: number, prompt: () => void, signal?: AbortSignal): Promise<Reply> {
    await this.drain(false);
    prompt();
    const deadline = performance.now() + timeoutMs;
    while (performance.now() < deadline && !signal?.aborted) {
      if (await this.wire.moreBy(performance.now() + 3 * QUIET_MS)) continue;
      const text = withoutLeadingNotices(this.discard(textOf(this.wire.take())));
      if (text.length >= 16) return { status: 'ok', message: Buffer.from(text.slice(0, 16_384), 'latin1') };
    }
    return { status: 'silent' };
  }

  awaitRestart(timeoutMs: number, prompt: () => void, signal?: AbortSignal): Promise<boolean> {
    return awaitRestart(this, timeoutMs, prompt, signal);
  }

  /** Sends without waiting for a reply. Returns the time by which the command will have left the wire. */
  send(command: Command): number {
    const bytes = wireBytes(command);
    this.identityConfirmed = false;
    this.trace.sent(command);
    this.wire.write(bytes);
    if (command.message.equals(SERIAL_REQUEST.message)) this.pendingSerialReplies++;
    return performance.now() + this.wire.timeFor(bytes.length);
  }

  /** Takes solicited frames out of the inbox, with all that precedes them. */
  private takeFrames(): Buffer[] {
    const messages = framesIn(this.wire.inbox).filter((message) => !isUnsolicited(message));
    for (const message of messages) {
      const frame = encodeFrame('protocol2', message);
      const at = this.wire.inbox.indexOf(frame);
      this.discard(textOf(this.wire.inbox.subarray(0, at)));
      this.wire.inbox = this.wire.inbox.subarray(at + frame.length);
    }
    return messages;
  }

  /** For bytes that were taken from the inbox and are no reply. */
  discard(text: string): string {
    if (text === '') return text;
    this.trace.discarded(text.length);
    this.onUnsolicited?.(text);
    this.sawPowerOn ||= withoutTracks(withoutUnsolicitedFrames(Buffer.from(text, 'latin1'))).includes(':');
    return text;
  }

  /** Lets unsolicited output finish, so that its tail is not read as the next reply. */
  private async drain(always: boolean, longestMs = 2000): Promise<void> {
    const { wire } = this;
    const limit = performance.now() + longestMs;
    while (always || withoutLeadingNotices(textOf(wire.inbox)) !== '') {
      const quietMs = endsInsideTrack(textOf(wire.inbox)) ? longestMs : QUIET_MS;
      if (!(await wire.moreBy(Math.min(limit, wire.lastByteAt + quietMs))) || performance.now() > limit) break;
    }
    this.discard(textOf(wire.take()));
  }

  private async exchangeOnce(command: Command, timeoutMs: number): Promise<Reply> {
    await this.drain(false);
    const isSerialRequest = command.message.equals(SERIAL_REQUEST.message);
    const deadline = this.send(command) + this.wire.timeFor(16) + timeoutMs;
    let match = await this.awaitReply(command, deadline, isSerialRequest);
    if (match?.unframed) match = await this.readUntilSerialReply(command, timeoutMs);

    const all = textOf(this.wire.take());
    if (!match?.message) {
      const status = match || withoutNoise(all) !== '' ? 'garbled' : 'silent';
      this.discard(all);
      this.trace.note(status);
      return { status };
    }
    this.discard(match.before);
    // Data of unknown form could be a card's. A one-byte reply is a status code, and is never secret.
    const secret = command.secret || match.unframed === 'opaque';
    this.trace.received(match.message, secret && match.message.length > 1);
    this.wire.inbox = Buffer.from(match.after, 'latin1');
    this.sawPowerOn ||= match.after.startsWith(':');
    this.pendingSerialReplies = 0;
    this.expectLateSerialReply &&= isSerialRequest;
    return { status: 'ok', message: match.message };
  }

  private async awaitReply(
    command: Command,
    deadline: number,
    isSerialRequest: boolean,
  ): Promise<ReplyMatch | undefined> {
    const { wire } = this;
    let match: ReplyMatch | undefined;
    let limit = deadline;
    while (await wire.moreBy(limit)) {
      if (!isSerialRequest) this.dropLateSerialReply();
      match = findReply(wire.inbox, command);
      const gapMs = Math.min(4 * QUIET_MS, Math.max(this.unframedGapMs, 1.25 * wire.chunkGapMs + wire.timeFor(2)));
      const quietMs = match && Math.max(match.quietMs, match.unframed ? gapMs : 0);
      if (quietMs === 0) break;
      if (wire.lastByteAt > deadline + (match ? GRACE_MS : 2000)) return { quietMs: 0, before: '', after: '' };
      limit = quietMs === undefined ? Math.max(deadline, wire.lastByteAt + QUIET_MS) : wire.lastByteAt + quietMs;
    }
    return match;
  }

  private dropLateSerialReply(): void {
    const frame = this.expectLateSerialReply && this.identity && encodeFrame('protocol2', this.identity);
    if (!frame || !this.wire.inbox.subarray(0, frame.length).equals(frame)) return;
    this.wire.inbox = this.wire.inbox.subarray(frame.length);
    this.expectLateSerialReply = false;
  }

  /**
   * Unframed data has no end marker, and a pause does not prove that it is complete. So after a pause, ask for the
   * serial number: everything that arrives before that frame is the reply.
   */
  private async readUntilSerialReply(command: Command, timeoutMs: number): Promise<ReplyMatch> {
    const { wire } = this;
    const garbled = { quietMs: 0, before: '', after: '' };
    if (!this.identity) return garbled;
    const frame = encodeFrame('protocol2', this.identity);
    const [from, chunkGapMs] = [wire.inbox.length, wire.chunkGapMs];
    const deadline = this.send(SERIAL_REQUEST) + wire.timeFor(frame.length) + timeoutMs;
    let at: number;
    // A reader that is still sending may miss the request. Wait longer next time, unless the pause was the end.
    const gapMs = this.unframedGapMs;
    this.unframedGapMs = QUIET_MS;
    while ((at = wire.inbox.indexOf(frame, from)) < 0) {
      const limit = Math.max(deadline, wire.lastByteAt + timeoutMs);
      if (limit > deadline + GRACE_MS || !(await wire.moreBy(limit))) return garbled;
    }
    if (at === from) [this.unframedGapMs, wire.chunkGapMs] = [gapMs, chunkGapMs];
    this.identityConfirmed = true;
    const match = findReply(wire.inbox.subarray(0, at), command) ?? garbled;
    return { ...match, after: match.after + textOf(wire.inbox.subarray(at + frame.length)) };
  }
}
