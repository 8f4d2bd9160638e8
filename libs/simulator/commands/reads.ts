// Polled reads and transactions (PM098 pp. 69-73, 112-114).
import { CardDataError, parseTlv } from '#card';
import { cardInterfaces, replyCodes } from '#protocol';
import { DONE, INVALID, sized, type Handler, type Handlers } from '../handler.js';

function amountIn(packed: Buffer | undefined): number | undefined {
  const digits = packed?.toString('hex') ?? '';
  return /^\d{12}$/.test(digits) ? Number(digits) : undefined;
}

const track = (at: number) =>
  sized(0, (_, __, { tracks }) => (tracks?.[at]?.length ? tracks[at] : Buffer.of(replyCodes.noData)));

const stopWaiting = sized(0, (_, __, volatile) => {
  volatile.waiting = undefined;
  return DONE;
});

/** Whatever follows the interface byte is taken to start with the time-out. */
const startTransaction: Handler = (data, _, volatile) => {
  const interfaces = cardInterfaces[(data[0] ?? 0) - 1];
  if (!interfaces || data.length === 2) return INVALID;
  try {
    const amount = amountIn(parseTlv(data.subarray(3)).findLast(({ tag }) => tag === '9F02')?.value);
    const timeoutMs = data.length > 1 ? data.readUInt16BE(1) : undefined;
    volatile.waiting = { command: 'C8', interfaces, amount, timeoutMs };
    return DONE;
  } catch (error) {
    if (error instanceof CardDataError) return INVALID;
    throw error;
  }
};

export const readHandlers: Handlers = {
  T1: sized(6, (data, _, volatile) => ((volatile.amount = amountIn(data)) === undefined ? INVALID : DONE)),
  P: sized(0, (_, __, volatile) => {
    const waiting = { command: 'P', interfaces: 'both', amount: volatile.amount };
    Object.assign(volatile, { waiting, amount: undefined, tracks: undefined });
    return DONE;
  }),
  '\x1b': stopWaiting,
  Q: track(0),
  R: track(1),
  S: track(2),
  '\x18': sized(0, (_, __, volatile) => {
    volatile.tracks = undefined;
    return DONE;
  }),
  '\xc8': startTransaction,
  '\xc8\0': stopWaiting,
  '^': sized(0, () => Buffer.alloc(0)),
};
