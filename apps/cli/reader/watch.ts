import { addAbortListener } from 'node:events';
import { command } from '../command.js';
import { Failure, UsageError } from '../io/failure.js';
import { note, print, toJson, wantsJson } from '../io/output.js';
import { flag, integer } from '../options.js';
import { cardLine, cardView, connection, reveal, withReader } from './connect.js';

/** With --json, events are held until the end. */
const MOST_HELD = 100_000;

export const watch = command({
  summary: 'Show cards and buttons as they come, until Ctrl-C',
  options: {
    ...connection,
    count: integer('stop after this many cards', 1, MOST_HELD),
    jsonLines: flag('print each event as a line of JSON'),
    reveal,
  },
  notes: 'It turns self-arm mode on, which lasts until the reader restarts.',
  async run({ count, jsonLines, reveal, ...options }) {
    if (jsonLines && wantsJson()) throw new UsageError('Give --json or --json-lines, not both.');
    if (options.reader.startsWith('hid:')) {
      throw new Failure('unsupported', 'How a reader sends card data over USB HID is unknown. Use its serial port.');
    }
    const events: object[] = [];
    let failure: Failure | undefined;
    await withReader(
      options,
      (reader, signal) =>
        new Promise<void>((resolve, reject) => {
          let cards = 0;
          const finish = () => (reader.removeAllListeners(), resolve());
          const arm = () => reader.selfArm(true);
          const report = (event: string, detail: object, line: string) => {
            const json = { event, at: new Date().toISOString(), device: reader.serial, ...detail };
            if (!wantsJson()) return void print(jsonLines ? toJson(json) : line).catch(reject);
            note(line);
            if (events.push(json) === MOST_HELD) finish();
          };
          reader.on('card', (card) => {
            const view = cardView(card, reveal);
            report('card', view, `Card: ${cardLine(view)}`);
            if (++cards === count) finish();
          });
          reader.on('button', (button) => report('button', { button }, `Button: ${button}`));
          reader.on('unreadable', (bytes) => report('unreadable', { bytes }, `Unreadable: ${bytes} bytes`));
          reader.on('restart', () => {
            report('restart', {}, 'The reader restarted.');
            arm().catch(reject);
          });
          reader.on('disconnect', ({ code, message }) => {
            failure = new Failure(code, message);
            finish();
          });
          addAbortListener(signal, finish);
          arm().then(() => note(`Watching ${reader.serial ?? reader.address}. Ctrl-C stops.`), reject);
        }),
    );
    return { json: { events }, text: false, failure };
  },
});
