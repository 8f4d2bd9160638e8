import { ledColours } from '#protocol';
import { command } from '../command.js';
import { UsageError } from '../io/failure.js';
import { choice, flag, integer, many } from '../options.js';
import { connection, withReader } from './connect.js';

const onOrOff = (help: string) => choice('state', help, ['on', 'off']);
const leds = (help: string) => many(choice('colour', help, ledColours));

export const display = command({
  summary: 'Show text, and work the LEDs and the beeper',
  options: {
    ...connection,
    text: many({
      help: 'up to 8 lines of 18 characters, to replace what is shown',
      placeholder: '<line>',
      parse: (line) => line,
    }),
    clear: flag('clear the display'),
    backlight: onOrOff('the backlight'),
    inverse: onOrOff('light text on dark'),
    ledOn: leds('light these LEDs'),
    ledOff: leds('put these out'),
    ledFlash: leds('flash these'),
    beep: integer('beep this many times', 1, 15),
  },
  async run({ text, clear, backlight, inverse, ledOn, ledOff, ledFlash, beep, ...options }) {
    if (![text, clear, backlight, inverse, ledOn, ledOff, ledFlash, beep].some(Boolean)) {
      throw new UsageError('Say what to do, such as --text "Tap your card" or --clear.');
    }
    return withReader(options, async (reader) => {
      if (text ?? clear) await reader.display.show(text ?? []);
      if (backlight) await reader.display.set('backlight', backlight === 'on');
      if (inverse) await reader.display.set('inverse', inverse === 'on');
      for (const colour of ledOff ?? []) await reader.led(colour, 'off');
      for (const colour of ledOn ?? []) await reader.led(colour, 'on');
      for (const colour of ledFlash ?? []) await reader.led(colour, 'flash');
      if (beep) await reader.beep({ count: beep });
      return { json: { device: reader.serial }, text: 'Done.' };
    });
  },
});
