// PM098 pp. 87-96.
import { setTimeout as sleep } from 'node:timers/promises';
import { commands, isSectorTrailer, readCode, replyCodes, type Command, type MifareKey } from '#protocol';
import { refusal, withCleanUp, type Channel } from './channel.js';
import { ReaderError } from './error.js';

/** An activated card of ISO 14443 type A. */
export interface ContactlessCard {
  /** As the reader gave it. How it gives a UID of seven bytes is unknown. */
  uid: Buffer;
  atqa: Buffer;
  sak?: number;
  /** Opens the MIFARE Classic sector that holds this block. After a wrong key, another may be tried. */
  authenticate(block: number, key: MifareKey): Promise<void>;
  /** Sixteen bytes. A sector trailer, which may show key B, is refused unless `trailer` is set. */
  readBlock(block: number, options?: { trailer?: boolean }): Promise<Buffer>;
  /** MIFARE Classic only. A wrong sector trailer locks its sector for good, so one is refused unless `trailer` is set. */
  writeBlock(block: number, data: Buffer, options?: { trailer?: boolean }): Promise<void>;
  /** Passes an APDU to a processor card. `status` is SW1 SW2, such as 0x9000. It is never sent twice. */
  apdu(command: Buffer): Promise<{ data: Buffer; status: number }>;
}

type Identity = Pick<ContactlessCard, 'uid' | 'atqa' | 'sak'>;

const POLL_MS = 100;
/** The bit of SAK that every MIFARE Classic card sets. */
const CLASSIC = 0x08;

/** Undefined if the card is silent. */
async function askCard(channel: Channel, command: Command, fits: (reply: Buffer) => boolean) {
  const reply = await channel.request(command);
  if (readCode(reply) === 'cannot') return undefined;
  if (!fits(reply)) throw refusal(command, reply);
  return reply;
}

async function activate(channel: Channel): Promise<Identity | undefined> {
  const atqa = await askCard(channel, commands.wakeCard(), ({ length }) => length === 2);
  const uid = atqa && (await askCard(channel, commands.anticollision(), ({ length }) => length >= 4));
  const selected = uid && (await askCard(channel, commands.selectCard(), ([code]) => code === replyCodes.done));
  return atqa && uid && selected && { uid, atqa, sak: selected[1] };
}

function cardOn(channel: Channel, identity: Identity, released: AbortSignal): ContactlessCard {
  const isClassic = identity.sak === undefined || (identity.sak & CLASSIC) !== 0;
  const isDone = (reply: Buffer) => readCode(reply) === 'done';
  let active = true;

  const ask = (build: () => Command, fits: (reply: Buffer) => boolean, failure: string) =>
    channel.inTurn(async () => {
      const command = build();
      if (released.aborted) throw new ReaderError('no_card', 'This card was released when `withCard` ended.');
      // A card that has refused a command must be activated again, and another may have taken its place.
      if (!active && !(await activate(channel))?.uid.equals(identity.uid)) {
        throw new ReaderError('no_card', 'The card is no longer on the reader.');
      }
      const reply = await askCard(channel, command, fits);
      active = reply !== undefined;
      if (!reply) throw new ReaderError('card_refused', `${failure}, or it was taken away.`);
      return reply;
    });

  const guardTrailer = (block: number, trailer: boolean | undefined) => {
    if (!isClassic || !isSectorTrailer(block) || trailer === true) return;
    throw new ReaderError('sector_trailer', `Block ${block} is a sector trailer, which holds its sector's keys.`);
  };

  return {
    ...identity,
    async authenticate(block, key) {
      await ask(() => commands.authenticateBlock(block, key), isDone, `The card refused the key for block ${block}`);
    },
    async readBlock(block, { trailer } = {}) {
      guardTrailer(block, trailer);
      return ask(
        () => commands.readBlock(block),
        ({ length }) => length === 16,
        `The card refused to read block ${block}`,
      );
    },
    async writeBlock(block, data, { trailer } = {}) {
      // On other cards, such as Ultralight, ordinary-looking addresses hold lock bits that can never be cleared.
      if (!isClassic) throw new ReaderError('unsupported', 'Only MIFARE Classic cards can be written.');
      guardTrailer(block, trailer);
      await ask(
        () => commands.writeBlock(block, data, { trailer }),
        isDone,
        `The card refused to write block ${block}`,
      );
    },
    async apdu(command) {
      const reply = await ask(
        () => commands.apdu(command),
        ({ length }) => length >= 2,
        'The card did not answer the APDU',
      );
      return { data: reply.subarray(0, -2), status: reply.readUInt16BE(reply.length - 2) };
    },
  };
}

/** Each command takes its own turn on the link, so `use` may also use the display or the beeper. */
export async function withCard<Result>(
  channel: Channel,
  use: (card: ContactlessCard) => Result | Promise<Result>,
  timeoutMs: number,
  signal: AbortSignal,
): Promise<Result> {
  const deadline = performance.now() + timeoutMs;
  const released = new AbortController();
  const restore = await channel.inTurn(() => channel.suspendSelfArm());
  const work = async () => {
    await channel.inTurn(() => channel.order(commands.useTypeA(), commands.antenna(true)));
    while (!signal.aborted) {
      const identity = await channel.inTurn(() => activate(channel));
      if (identity) return use(cardOn(channel, identity, released.signal));
      if (performance.now() >= deadline) break;
      await sleep(POLL_MS);
    }
    throw new ReaderError('no_card', 'No contactless card was put on the reader.');
  };
  return withCleanUp(work, () => {
    released.abort();
    // Turning the antenna off resets the card. Whether self-arm mode turns it on again is unknown.
    return channel.inTurn(() => channel.order(commands.antenna(false), commands.antenna(true), ...restore));
  });
}
