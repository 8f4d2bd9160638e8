import { createPublicKey, type KeyObject } from 'node:crypto';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { mifareCard, servePty, serveTcp, SimulatedReader, testCards, type ReaderLink } from '#simulator';
import { command, type Definition } from '../command.js';
import { defaultFolder, factoryKeyFile } from '../demo/folder.js';
import { explain, Failure, UsageError } from '../io/failure.js';
import { readInput } from '../io/files.js';
import { table } from '../io/layout.js';
import { note, printable, show, toJson, type Lines } from '../io/output.js';
import { stopped, stopSignal } from '../io/signals.js';
import { choice, flag, integer, required, text, withDefault } from '../options.js';

type CardName = keyof typeof testCards;
const cardNames = Object.keys(testCards) as CardName[];
const card = withDefault(choice('name', 'the test card', cardNames), 'visa');

function swipeOn(reader: SimulatedReader, name: CardName) {
  const json = { payload: reader.swipe(testCards[name]).toString('latin1'), device: reader.state.serial };
  const bare = json.payload.trim();
  // Both forms are valid input for `keyroom decrypt`. An RSA swipe does not say which reader it came from.
  return { json, text: reader.state.output !== 'rsa' && printable(bare) === bare ? bare : toJson(json) };
}

async function trustedKey(path: string | undefined, demoFolder: string): Promise<KeyObject> {
  const fallback = join(demoFolder, factoryKeyFile);
  if (path === undefined && !existsSync(fallback)) {
    throw new Failure(
      'host_key_needed',
      `A new reader needs a host key to trust. Give --host-key, or run \`keyroom demo\` first, which makes ${fallback}.`,
    );
  }
  const bytes = await readInput(path ?? fallback, 1024 * 1024);
  try {
    return createPublicKey(bytes);
  } catch {
    return (await import('#intake')).readHostKeyFile(bytes, process.env.KEYROOM_PASSPHRASE);
  }
}

/** UIC0009 is followed by UIC0010. */
function serialAfter(first: string, steps: number): string {
  if (steps === 0) return first;
  const [, stem = '', digits = ''] = /^(.*?)(\d*)$/.exec(first) ?? [];
  return stem + String(BigInt(digits) + BigInt(steps)).padStart(digits.length, '0');
}

/** What else a line of standard input can do to a reader. */
const actions = new Map<string, (reader: SimulatedReader) => void>([
  ['enter', (reader) => reader.press('enter')],
  ['cancel', (reader) => reader.press('cancel')],
  ['power', (reader) => reader.powerCycle()],
]);

function swipeAll(links: ReaderLink[], name: CardName): Lines {
  try {
    return links.map(({ reader }) => reader && swipeOn(reader, name).text);
  } catch (error) {
    return explain(error).message;
  }
}

const serve = command({
  options: {
    serial: withDefault(text('text', 'its serial number'), 'UIC0001'),
    count: withDefault(integer('run this many, with serials and ports that count up', 1, 256), 1),
    port: integer('listen on this loopback port (default: a free one)', 0, 65_535),
    pty: flag('serve on a pseudo-terminal instead of TCP'),
    baud: integer('simulate the timing of a serial line at this speed', 300, 1_000_000),
    state: text('file', 'keep its keys and counters here, in clear; with --count, a folder'),
    hostKey: text('file', "the RSA key that a new reader trusts (default: the demo's factory key)"),
    dataDir: withDefault(text('folder', "the demo's folder"), defaultFolder),
    card,
    interactive: flag('act on each line of standard input: empty or a card name swipes; also enter, cancel and power'),
    autoSwipe: flag('swipe the card whenever a transaction or a polled read waits for one'),
    mifare: flag('lay a blank MIFARE Classic 1K card on it'),
  },
  notes: 'SIGUSR2 also swipes the card. A swipe goes down the link, and is shown on standard error.',
  async run({ serial: first, count, port, pty, baud, state, hostKey: keyFile, dataDir, card, interactive, ...cards }) {
    if (pty && port !== undefined) throw new UsageError('Give --port or --pty, not both.');
    const signal = stopSignal();
    const links: ReaderLink[] = [];
    try {
      for (let at = 0; at < count; at++) {
        const serial = serialAfter(first, at);
        const stateFile = state !== undefined && count > 1 ? join(state, `${serial}.json`) : state;
        const hostKey = stateFile && existsSync(stateFile) ? undefined : await trustedKey(keyFile, dataDir);
        const reader = new SimulatedReader({ serial, hostKey, stateFile });
        const options = { baudRate: baud, port: port && port + at };
        const link = await (pty ? servePty(reader, options) : serveTcp(reader, options));
        links.push(link);
        if (cards.mifare) reader.place({ mifareCard: mifareCard() });
        if (cards.autoSwipe) reader.on('waiting', () => note(swipeAll([link], card)));
      }
      process.on('SIGUSR2', () => note(swipeAll(links, card)));
      const readers = links.map(({ reader, address }) => ({ serial: reader?.state.serial, address }));
      await show({
        json: { address: readers[0]?.address, readers },
        text: table(readers, { serial: (row) => row.serial, address: (row) => row.address }),
      });
      note(`To swipe a card: ${interactive ? 'press Enter' : `kill -USR2 ${process.pid}`}. Ctrl-C stops.`);
      if (interactive) {
        createInterface({ input: process.stdin }).on('line', (line) => {
          const act = actions.get(line.trim());
          if (act) return links.forEach(({ reader }) => reader && act(reader));
          const name = cardNames.find((known) => known === (line.trim() || card));
          note(name ? swipeAll(links, name) : `The cards are ${cardNames.join(', ')}.`);
        });
      }
      await stopped(signal);
    } finally {
      await Promise.all(links.map((link) => link.close()));
    }
  },
});

const swipe = command({
  summary: 'Swipe a test card on a saved reader, and print what it sends',
  options: { state: required(text('file', 'the state of a simulator that is not running')), card },
  run({ state, card }) {
    if (!existsSync(state)) throw new Failure('file_unreadable', `Cannot read ${state}: no such file or folder.`);
    return Promise.resolve(swipeOn(new SimulatedReader({ stateFile: state }), card));
  },
});

export const simulate: Definition = (target) => {
  serve(target);
  swipe(target.command('swipe'));
};
