import { maskPan } from '#card';
import { command, group } from '../command.js';
import { Failure } from '../io/failure.js';
import { readText } from '../io/files.js';
import { count } from '../io/layout.js';
import { confirm, readSecret } from '../io/prompts.js';
import { flag, text } from '../options.js';
import { connection, reveal, withReader } from './connect.js';

const file = text('file', 'card numbers, one to a line (default: ask for one)');

/** Never from the command line, which other users and the shell's history can see. */
async function cardNumbers(file: string | undefined): Promise<string[]> {
  const given = await (file ? readText(file) : readSecret({ label: 'Card number', variable: 'KEYROOM_CARD_NUMBER' }));
  const lines = given.split(/\r\n?|\n/).map((line) => line.replace(/[\s-]/g, ''));
  const bad = lines.findIndex((line) => !/^(\d{8,19})?$/.test(line));
  if (bad >= 0) throw new Failure('bad_card_number', `Line ${bad + 1} is not a card number of 8 to 19 digits.`);
  const pans = lines.filter(Boolean);
  if (pans.length === 0) throw new Failure('bad_card_number', 'No card number was given.');
  return pans;
}

export const exceptions = group({
  list: command({
    summary: 'List the card numbers that the reader refuses',
    options: { ...connection, reveal },
    async run({ reveal, ...options }) {
      const pans = await withReader(options, (reader) => reader.exceptions.list());
      const cards = reveal ? pans : pans.map(maskPan);
      return { json: { cards }, text: cards.length > 0 ? cards : 'The exception file is empty.' };
    },
  }),

  add: command({
    summary: 'Add card numbers',
    options: { ...connection, file },
    async run({ file, ...options }) {
      const pans = await cardNumbers(file);
      return withReader(options, async ({ exceptions }) => {
        const json = { added: await exceptions.add(pans), total: await exceptions.count() };
        return { json, text: `Added ${count(json.added, 'card number')}. The file holds ${json.total}.` };
      });
    },
  }),

  check: command({
    summary: 'Show whether card numbers are listed',
    options: { ...connection, file },
    async run({ file, ...options }) {
      const pans = await cardNumbers(file);
      const listed = new Set(await withReader(options, (reader) => reader.exceptions.list()));
      const cards = pans.map((pan) => ({ maskedPan: maskPan(pan), listed: listed.has(pan) }));
      return { json: { cards }, text: cards.map((card) => `${card.maskedPan} is ${card.listed ? '' : 'not '}listed.`) };
    },
  }),

  erase: command({
    summary: 'Remove every card number',
    options: { ...connection, yes: flag('do not ask for confirmation') },
    notes: "The command for this comes from a related reader's manual.",
    async run({ yes, ...options }) {
      await confirm("Erase the reader's exception file?", yes);
      await withReader(options, (reader) => reader.exceptions.erase());
      return { json: { total: 0 }, text: 'The exception file is empty.' };
    },
  }),
});
