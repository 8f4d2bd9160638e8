import { runError } from './error.js';
import type { LinkCommand, NoReply, ReaderLink, Reply } from './reader-link.js';
import type { ReaderPort } from './reader-port.js';

const ATTEMPTS = 3;
const OPTIONAL_REPLY_MS = 700;
const OPERATOR_MS = 60_000;

/** Commands to one reader, with bounded retries. Throws `reader_swapped` as soon as another reader answers. */
export class ReaderSession<Command extends LinkCommand = LinkCommand> {
  /** A command that identifies the reader, and the reply that it must give. */
  identityCheck?: { command: Command; reply: Buffer };
  private readonly identity?: Buffer;

  /** The link must be in sync, as it is when the port returns it. */
  constructor(
    private readonly port: Pick<ReaderPort, 'protocol' | 'timeoutMs'>,
    readonly link: ReaderLink<Command>,
  ) {
    this.identity = link.identity;
    link.sawPowerOn = false;
  }

  /** Leaves the link in sync, or throws. An optional command is sent once, since it may get no reply. */
  async send(command: Command, { optional = false, mustAck = false } = {}): Promise<Reply> {
    // A command that cannot be repeated gets the time of all three attempts.
    const attempts = command.repeatable && !optional ? ATTEMPTS : 1;
    let timeoutMs = (this.port.timeoutMs * ATTEMPTS) / attempts;
    if (optional) timeoutMs = Math.min(mustAck ? Infinity : OPTIONAL_REPLY_MS, this.port.timeoutMs);
    for (let attempt = 1; ; attempt++) {
      if (await this.link.hasRestarted?.()) await this.recover();
      const reply = await this.link.exchange(command, timeoutMs);
      if (reply.status !== 'ok' || this.link.sawPowerOn) await this.recover();
      if (reply.status === 'ok' || attempt === attempts) return reply;
    }
  }

  /** For a reader in a mode that any other message would end: no retry, and no `sync` after a failure. */
  sendOnce(command: Command): Promise<Reply> {
    return this.link.exchange(command, this.port.timeoutMs);
  }

  /** Like `send`, but throws if there is no reply. */
  async request(command: Command): Promise<Buffer> {
    const reply = await this.send(command);
    if (reply.status !== 'ok') throw this.port.protocol.noReplyError(reply.status);
    return reply.message;
  }

  async awaitCard(prompt: () => void, signal?: AbortSignal): Promise<Reply> {
    const reply = await this.link.awaitCard?.(OPERATOR_MS, prompt, signal);
    if (signal?.aborted) throw runError('stopped');
    if (this.link.sawPowerOn) await this.recover();
    return reply ?? { status: 'silent' };
  }

  /** Whether the reader restarted after the prompt. Throws if another is there afterwards. */
  async awaitRestart(prompt: () => void, signal?: AbortSignal): Promise<boolean> {
    const restarted = (await this.link.awaitRestart?.(OPERATOR_MS, prompt, signal)) ?? false;
    if (signal?.aborted) throw runError('stopped');
    await this.recover();
    return restarted;
  }

  /** Runs `identityCheck`, if there is one. */
  async checkIdentity(): Promise<void> {
    if (!this.identityCheck) return;
    for (let attempt = 1; ; attempt++) {
      const reply = await this.link.exchange(this.identityCheck.command, this.port.timeoutMs);
      if (reply.status === 'ok') {
        if (!reply.message.equals(this.identityCheck.reply)) throw runError('reader_swapped');
        this.link.sawPowerOn = false;
        return;
      }
      if (attempt === ATTEMPTS) throw this.port.protocol.noReplyError(reply.status);
      await this.resync();
    }
  }

  /** Discards late replies, and checks that the same reader is still there. */
  async recover(): Promise<void> {
    await this.resync();
    await this.checkIdentity();
  }

  private async resync(): Promise<void> {
    let worst: NoReply = 'silent';
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      const status = await this.link.sync(this.port.timeoutMs);
      if (status === 'garbled') worst = status;
      if (status !== 'ok') continue;
      if (!this.identity || !this.link.identity?.equals(this.identity)) throw runError('reader_swapped');
      this.link.sawPowerOn = false;
      return;
    }
    throw this.port.protocol.noReplyError(worst);
  }
}
