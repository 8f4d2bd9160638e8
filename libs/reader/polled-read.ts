// PM098 pp. 69-73.
import { commands, readCode, type Command } from '#protocol';
import { cardIn, type CardRead } from './cards.js';
import { refusal, withCleanUp, type Channel } from './channel.js';
import { nextMessage } from './listening.js';
import { restarted } from './transaction.js';

export interface PolledRead {
  /** `unreadable`: a card came, and gave no track. */
  result: 'success' | 'unreadable' | 'timed-out' | 'cancelled';
  track1?: CardRead;
  track2?: CardRead;
  track3?: CardRead;
}

async function awaitCard({ link, port, session }: Channel, timeoutMs: number, signal: AbortSignal): Promise<boolean> {
  const arm = commands.arm();
  // A card that is already there gives both acknowledgements at once, so neither goes through an exchange.
  const armed = await nextMessage(link, link.send(arm) + port.timeoutMs);
  const isArmed = armed.status === 'ok' && readCode(armed.message) === 'done';
  const second = isArmed ? await nextMessage(link, performance.now() + timeoutMs, signal) : armed;
  if (second.status === 'ok' && readCode(second.message) === 'done') return true;

  const hasRestarted = link.sawPowerOn;
  link.send(commands.disarm());
  await session.recover();
  if (hasRestarted) throw restarted();
  if (second.status === 'ok') throw refusal(arm, second.message);
  if (!isArmed || second.status === 'garbled') throw port.protocol.noReplyError(second.status);
  return false;
}

async function readTracks(channel: Channel): Promise<PolledRead> {
  const read: PolledRead = { result: 'unreadable' };
  for (const number of [1, 2, 3] as const) {
    const command = commands.track(number);
    const reply = await channel.request(command);
    const code = readCode(reply);
    if (code === 'noData' || code === 'cannot') continue;
    if (code) throw refusal(command, reply);
    read[`track${number}`] = cardIn(reply.toString('latin1'));
    read.result = 'success';
  }
  return read;
}

/** `before` is sent just ahead of `P`. The tracks are cleared from the reader's buffers afterwards. */
export async function readCard(
  channel: Channel,
  before: Command[],
  timeoutMs: number,
  signal: AbortSignal,
): Promise<PolledRead> {
  if (signal.aborted) return { result: 'cancelled' };
  const restore = await channel.suspendSelfArm();
  return withCleanUp<PolledRead>(
    async () => {
      await channel.order(...before);
      if (await awaitCard(channel, timeoutMs, signal)) return readTracks(channel);
      return { result: signal.aborted ? 'cancelled' : 'timed-out' };
    },
    () => channel.order(commands.clearBuffers(), ...restore),
  );
}
