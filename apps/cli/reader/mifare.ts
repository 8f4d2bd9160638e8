import { toHex } from '#dukpt';
import { commands, isSectorTrailer, type MifareKey } from '#protocol';
import type { ContactlessCard } from '#reader';
import { command, group, type Values } from '../command.js';
import { Failure, UsageError } from '../io/failure.js';
import { fields } from '../io/layout.js';
import { note } from '../io/output.js';
import { confirm, readSecret } from '../io/prompts.js';
import { choice, flag, integer, required, text, withDefault } from '../options.js';
import { connection, reveal, wait, withReader } from './connect.js';
import { asUsage } from './link-options.js';

const onCard = { ...connection, wait };
const onBlock = {
  ...onCard,
  block: required(integer("the block's number", 0, 255)),
  keyFile: text('file', "the sector's key in hex (default: KEYROOM_MIFARE_KEY, or ask)"),
  keySlot: integer("use one of the reader's stored keys instead", 0, 4),
  keyType: withDefault(choice('type', "the key's type", ['A', 'B']), 'A'),
  trailer: flag("allow a sector trailer, which holds the sector's keys"),
};

function fromHex(what: string, hex: string, least: number, most = least): Buffer {
  const digits = hex.replace(/\s/g, '');
  const bytes = Buffer.from(digits, 'hex');
  if (bytes.length * 2 === digits.length && bytes.length >= least && bytes.length <= most) return bytes;
  throw new UsageError(`${what} is ${least === most ? least : `${least} to ${most}`} bytes in hex.`);
}

async function keyFor({ block, trailer, keyFile, keySlot, keyType: type }: Values<typeof onBlock>): Promise<MifareKey> {
  if (isSectorTrailer(block) && !trailer) {
    throw new Failure(
      'sector_trailer',
      `Block ${block} holds its sector's keys. Add --trailer if you mean that block.`,
    );
  }
  if (keySlot !== undefined && keyFile) throw new UsageError('Give --key-file or --key-slot, not both.');
  if (keySlot !== undefined) return { type, slot: keySlot };
  const hex = await readSecret({ label: 'MIFARE key', variable: 'KEYROOM_MIFARE_KEY', file: keyFile });
  return { type, key: fromHex('A MIFARE key', hex, 6) };
}

function withCard<Result>(options: Values<typeof onCard>, use: (card: ContactlessCard) => Result | Promise<Result>) {
  return withReader(options, (reader, signal) => {
    note('Put the card on the reader.');
    return reader.withCard(use, { timeoutMs: options.wait * 1000, signal });
  });
}

const byteHex = (value: number, bytes: number) =>
  value
    .toString(16)
    .toUpperCase()
    .padStart(2 * bytes, '0');

export const mifare = group({
  identify: command({
    summary: "Show a type A card's UID",
    options: onCard,
    async run(options) {
      const { uid, atqa, sak } = await withCard(options, (card) => card);
      const json = { uid: toHex(uid), atqa: toHex(atqa), sak: sak === undefined ? null : byteHex(sak, 1) };
      return { json, text: fields({ UID: json.uid, ATQA: json.atqa, SAK: json.sak }) };
    },
  }),

  read: command({
    summary: 'Read a block of a MIFARE Classic card',
    options: onBlock,
    async run(options) {
      const { block, trailer } = options;
      const key = await keyFor(options);
      return withCard(options, async (card) => {
        await card.authenticate(block, key);
        const data = toHex(await card.readBlock(block, { trailer }));
        return { json: { uid: toHex(card.uid), block, data }, text: data };
      });
    },
  }),

  write: command({
    summary: 'Write a block of a MIFARE Classic card',
    options: { ...onBlock, data: required(text('hex', 'sixteen bytes')), yes: flag('do not ask for confirmation') },
    async run(options) {
      const { block, trailer } = options;
      const data = fromHex('A block', options.data, 16);
      const key = await keyFor(options);
      try {
        commands.writeBlock(block, data, { trailer });
      } catch (error) {
        asUsage(error);
      }
      if (isSectorTrailer(block)) await confirm('A lost key locks this sector for good. Go on?', options.yes);
      return withCard(options, async (card) => {
        await card.authenticate(block, key);
        await card.writeBlock(block, data, { trailer });
        return { json: { uid: toHex(card.uid), block }, text: `Wrote block ${block}.` };
      });
    },
  }),

  apdu: command({
    summary: 'Pass an APDU to a processor card',
    args: '<hex>',
    options: { ...onCard, reveal },
    notes: "A card's answer can hold its number in any form, so only its status and length are shown without --reveal.",
    async run({ hex, reveal, ...options }) {
      const apdu = fromHex('An APDU', hex, 4, 262);
      const answer = await withCard(options, (card) => card.apdu(apdu));
      const json = { status: byteHex(answer.status, 2), bytes: answer.data.length, data: reveal && toHex(answer.data) };
      return {
        json,
        text: fields({ Status: json.status, Data: json.data ?? `${json.bytes} bytes (--reveal shows them)` }),
      };
    },
  }),
});
