// PM098 pp. 87-96.
import { isSectorTrailer } from '#protocol';
import { CANNOT, DONE, fromHex, INVALID, sized, type Handler, type Handlers, type VolatileState } from '../handler.js';
import type { MifareCard } from '../mifare-card.js';

/** The command that stores a key is unknown, so every slot has the factory's. */
const STORED_KEY = 'FFFFFFFFFFFF';

const trailerOf = (block: number) => block | (block < 128 ? 3 : 15);

function blockAt(data: Buffer): number | undefined {
  const text = data.toString('latin1', 0, 3);
  if (text.startsWith('B\0')) return data[2];
  return /^\d{3}$/.test(text) && Number(text) < 256 ? Number(text) : undefined;
}

/** A card that refuses a command falls silent until it is woken again. */
function inState(
  wanted: 'ready' | 'selected',
  answer: (card: MifareCard, data: Buffer, volatile: VolatileState) => Buffer,
): Handler {
  return (data, _, volatile) => {
    const { mifareCard: card, cardState } = volatile;
    const reply = card && cardState === wanted ? answer(card, data, volatile) : CANNOT;
    if (reply === CANNOT) volatile.cardState = volatile.openTrailer = undefined;
    return reply;
  };
}

const onBlock = (length: number, use: (content: Buffer, block: number, data: Buffer) => Buffer) =>
  inState('selected', (card, data, { openTrailer }) => {
    const block = blockAt(data);
    if (block === undefined || data.length !== 3 + length) return INVALID;
    const content = card.blocks[block];
    return content && openTrailer === trailerOf(block) ? use(content, block, data.subarray(3)) : CANNOT;
  });

export const mifareHandlers: Handlers = {
  G0: sized(0, () => DONE),
  O: sized(0, (_, __, volatile) => {
    volatile.antennaOff = false;
    return DONE;
  }),
  o: sized(0, (_, state, volatile) => {
    if (state.selfArmed) return CANNOT;
    Object.assign(volatile, { antennaOff: true, cardState: undefined, openTrailer: undefined });
    return DONE;
  }),
  b: (_, state, volatile) => {
    const { mifareCard: card } = volatile;
    if (!card || volatile.antennaOff || state.selfArmed) return CANNOT;
    Object.assign(volatile, { cardState: 'ready', openTrailer: undefined });
    return Buffer.of(card.blocks.length > 64 ? 0x02 : 0x04, 0);
  },
  c: inState('ready', ({ uid }) => uid),
  f: inState('ready', ({ blocks, respond }, _, volatile) => {
    volatile.cardState = 'selected';
    return Buffer.of(...DONE, (blocks.length > 64 ? 0x18 : 0x08) | (respond ? 0x20 : 0));
  }),
  g: inState('selected', ({ blocks }, data, volatile) => {
    const block = blockAt(data);
    const [, stored, given, key = STORED_KEY] =
      /^(?:[0-4]([AB])|([AB])([0-9A-F]{12}))$/.exec(data.toString('latin1', 3)) ?? [];
    const type = stored ?? given;
    if (block === undefined || !type) return INVALID;
    const at = type === 'A' ? 0 : 10;
    if (!blocks[trailerOf(block)]?.subarray(at, at + 6).equals(fromHex(key))) return CANNOT;
    volatile.openTrailer = trailerOf(block);
    return DONE;
  }),
  // Key A always reads as zeros.
  h: onBlock(0, (content, block) => Buffer.from(content).fill(0, 0, isSectorTrailer(block) ? 6 : 0)),
  i: onBlock(16, (content, block, data) => {
    if (block === 0) return CANNOT;
    content.set(data);
    return DONE;
  }),
  Z: inState('selected', ({ respond }, apdu) => respond?.(apdu) ?? CANNOT),
};
