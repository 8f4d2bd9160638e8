import { readKeyFile } from '#intake';
import { servePad, SimulatedPad } from '#simulator';
import { command } from '../command.js';
import { readInput } from '../io/files.js';
import { table } from '../io/layout.js';
import { note, show } from '../io/output.js';
import { stopped, stopSignal } from '../io/signals.js';
import { integer, text, withDefault } from '../options.js';

/** `keyroom simulate-pad`. */
export const simulatePad = command({
  options: {
    serial: withDefault(text('text', 'its serial number'), 'PAD0001'),
    port: integer('listen on this loopback port (default: a free one)', 0, 65_535),
    loadingKey: text('file', 'the loading key that it arrives with, in hex (default: none)'),
  },
  notes: 'SIGUSR2 stands for two people entering their passwords. The pad forgets its keys when it stops.',
  async run({ serial, port, loadingKey: path }) {
    const signal = stopSignal();
    const loadingKey = path === undefined ? undefined : readKeyFile(await readInput(path, 1024)).toString('hex');
    const pad = new SimulatedPad({ serial, loadingKey });
    const link = await servePad(pad, { port });
    try {
      process.on('SIGUSR2', () => pad.enterInjectMode());
      const json = { serial, address: link.address };
      await show({ json, text: table([json], { serial: (row) => row.serial, address: (row) => row.address }) });
      note(`To enter inject mode when the station asks: kill -USR2 ${process.pid}. Ctrl-C stops.`);
      await stopped(signal);
    } finally {
      await link.close();
    }
  },
});
