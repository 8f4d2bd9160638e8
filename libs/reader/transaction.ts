// PM098 pp. 112-116.
import { commands, readCode, readTransactionReport, type Command, type TransactionResult } from '#protocol';
import { cardInResult, type CardRead } from './cards.js';
import { refusal, type Channel } from './channel.js';
import { ReaderError } from './error.js';
import { collectEvents, isResult, nextMessage } from './listening.js';

export interface Transaction {
  /** `cancelled` is the driver's own. `unknown` is a code that the manual does not list. */
  result: TransactionResult | 'cancelled' | 'unknown';
  /** The reader's result code, if it gave one. */
  code?: number;
  /** 4 is a swipe. The other values are unknown. */
  posEntry?: number;
  card?: CardRead;
}

const RESENDS = 3;

export const restarted = () => new ReaderError('reader_restarted', 'The reader restarted while it waited for a card.');

/** Whether `C8` is acknowledged is unknown, so `^` is allowed and not needed. */
async function awaitResult(channel: Channel, start: Command, timeoutMs: number, signal: AbortSignal) {
  const { link, port } = channel;
  let deadline = link.send(start) + timeoutMs + port.timeoutMs;
  for (let resends = 0; ;) {
    const reply = await nextMessage(link, deadline, signal);
    if (reply.status === 'silent') return undefined;
    if (reply.status !== 'ok') {
      return new ReaderError('reader_garbled', "The reader's answer was damaged, so the transaction was cancelled.");
    }
    if (isResult(reply.message)) return reply.message;
    const code = readCode(reply.message);
    if (code === 'transmissionError' && ++resends < RESENDS) deadline = link.send(start) + timeoutMs + port.timeoutMs;
    else if (code !== 'done') return refusal(start, reply.message);
  }
}

/**
 * Sends a command whose reply is unknown, and reads on until the answer to a request for the serial number. Returns a
 * result that arrived meanwhile.
 */
async function settle({ link, port }: Channel, command: Command): Promise<{ result?: Buffer; inSync: boolean }> {
  let result: Buffer | undefined;
  link.send(command);
  const deadline = link.send(commands.serialNumber()) + port.timeoutMs;
  for (;;) {
    const reply = await nextMessage(link, deadline);
    if (reply.status === 'silent') return { result, inSync: false };
    if (reply.status !== 'ok') continue;
    if (isResult(reply.message)) result ??= reply.message;
    if (!link.identity?.equals(reply.message)) continue;
    link.noteSerialReply();
    return { result, inSync: true };
  }
}

export async function transact(
  channel: Channel,
  start: Command,
  timeoutMs: number,
  signal: AbortSignal,
): Promise<Transaction> {
  const { link, session } = channel;
  if (signal.aborted) return { result: 'cancelled' };
  await collectEvents(link);
  // This finds a reader that is gone or was swapped, which would otherwise look like a customer with no card.
  await session.recover();

  const outcome = await awaitResult(channel, start, timeoutMs, signal);
  const hasRestarted = link.sawPowerOn;
  let message = Buffer.isBuffer(outcome) ? outcome : undefined;
  if (!message) {
    // A card may be read just as the cancel is sent. Its result is then the true one.
    const { result, inSync } = await settle(channel, commands.cancelTransaction());
    message = result;
    if (!message && !inSync) await session.recover();
  }
  if (!message) {
    if (outcome instanceof ReaderError) throw outcome;
    if (hasRestarted) throw restarted();
    return { result: signal.aborted ? 'cancelled' : 'timed-out' };
  }

  // The card has been read, so a link that fails now must not lose it. The next operation reports the failure.
  await settle(channel, commands.acknowledgeResult())
    .then(({ inSync }) => (inSync ? undefined : session.recover()))
    .catch(() => undefined);
  const { data, ...report } = readTransactionReport(message);
  if (data.length > 0) return { ...report, card: cardInResult(message) };
  return signal.aborted && report.result === 'terminated' ? { ...report, result: 'cancelled' } : report;
}
