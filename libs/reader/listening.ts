// Waits for what a reader sends in its own time: events, and the end of a polled read or a transaction.
import type { Reply, Wire } from '#link';
import { encodeFrame, readCode } from '#protocol';
import { eventsIn } from './events.js';
import type { Bezel5Link } from './link/link.js';
import { framesIn, isUnsolicited, textOf, withoutLeadingNotices } from './link/noise.js';
import { QUIET_MS } from './link/replies.js';

const UNFINISHED_MS = 1000;
/** The longest output takes about ten seconds at 1200 baud. */
const LONGEST_OUTPUT_MS = 15_000;

export const isResult = (message: Buffer): boolean => message[0] === 0xc9 && message.length > 1;

/** Bare output has no end marker, so it is complete once the port has been quiet until this time. */
function settledAt({ inbox, lastByteAt }: Wire): number {
  const text = textOf(inbox);
  if (withoutLeadingNotices(text) === '') return lastByteAt;
  return lastByteAt + (eventsIn(text).at(-1)?.type === 'unreadable' ? UNFINISHED_MS : QUIET_MS);
}

/** Lets unsolicited output finish, and passes it to the link's listener. */
export async function collectEvents(link: Bezel5Link): Promise<void> {
  const { wire } = link;
  const limit = performance.now() + LONGEST_OUTPUT_MS;
  while (wire.isOpen && wire.inbox.length > 0 && performance.now() < limit) {
    if (!(await wire.moreBy(settledAt(wire)))) break;
  }
  link.discard(textOf(wire.take()));
}

function takeFrame(link: Bezel5Link): Buffer | undefined {
  const { wire } = link;
  const message = framesIn(wire.inbox).find((one) => isResult(one) || !isUnsolicited(one));
  if (!message) return undefined;
  const frame = encodeFrame('protocol2', message);
  const at = wire.inbox.indexOf(frame);
  const before = textOf(wire.inbox.subarray(0, at));
  wire.inbox = wire.inbox.subarray(at + frame.length);
  link.discard(before);
  return message;
}

/** Whether these messages are framed is unknown, so a bare code or result counts too. */
function takeBare(link: Bezel5Link): Buffer | 'garbled' | undefined {
  const text = textOf(link.wire.take());
  const rest = Buffer.from(withoutLeadingNotices(text), 'latin1');
  const isMessage = isResult(rest) || readCode(rest) !== undefined;
  link.discard(isMessage ? text.slice(0, -rest.length) : text);
  if (isMessage) return rest;
  return text.includes('\x01\0') && framesIn(rest).length === 0 ? 'garbled' : undefined;
}

/** The next message that is not an event. It is `silent` at the deadline, on the signal and after a restart. */
export async function nextMessage(link: Bezel5Link, deadline: number, signal?: AbortSignal): Promise<Reply> {
  const { wire } = link;
  for (;;) {
    let message: Buffer | 'garbled' | undefined = takeFrame(link);
    if (!message) {
      const arriving = wire.inbox.length > 0;
      const now = performance.now();
      const isOver = signal?.aborted || link.sawPowerOn || now >= deadline;
      if (isOver && (!arriving || now >= deadline + LONGEST_OUTPUT_MS)) return { status: 'silent' };
      const more = await wire.moreBy(arriving ? settledAt(wire) : Math.min(deadline, now + QUIET_MS));
      if (arriving && !more) message = takeBare(link);
    }
    if (message === 'garbled') return { status: message };
    if (!message) continue;
    link.trace.received(message, message.length > 3);
    return { status: 'ok', message };
  }
}
