// PM098 pp. 61-65. The data of types 03, 0A and 0B is unknown, so they have no builders.
import { bytesOf, uint16 } from './bytes.js';
import { protocol2, type Command } from './command.js';
import { checkRange, ProtocolError } from './error.js';

/** In small characters. */
export const displaySize = { columns: 18, lines: 8 } as const;
const LINE_PIXELS = 8;

/** The type byte of each thing that can be turned on or off. */
export const displaySwitches = { inverse: 0x04, cursorBlink: 0x07, cursor: 0x09, backlight: 0x16 } as const;

export type DisplaySwitch = keyof typeof displaySwitches;

export const clearDisplay = (): Command => protocol2('@ 01 clear display', bytesOf('@', 0x01, 0));

/** Lines and columns count from 1. That the position is a column and then a row of pixels is inferred. */
export function displayText(text: string, line = 1, column = 1): Command {
  checkRange('The line', line, 1, displaySize.lines);
  checkRange('The column', column, 1, displaySize.columns);
  if (!/^[ -~]+$/.test(text)) throw new ProtocolError('bad_argument', 'The display takes printable ASCII text only.');
  const room = displaySize.columns - column + 1;
  if (text.length > room) {
    throw new ProtocolError('bad_argument', `Line ${line} has room for ${room} characters, not ${text.length}.`);
  }
  const message = bytesOf('@', 0x02, column, (line - 1) * LINE_PIXELS + 1, uint16(text.length), text);
  // A machine may show a cardholder's details.
  return protocol2('@ 02 write text', message, { secret: true });
}

export function setDisplay(name: DisplaySwitch, on: boolean): Command {
  if (!Object.hasOwn(displaySwitches, name)) {
    throw new ProtocolError('bad_argument', `The display's switches are ${Object.keys(displaySwitches).join(', ')}.`);
  }
  return protocol2(`@ ${name} ${on ? 'on' : 'off'}`, bytesOf('@', displaySwitches[name], on ? 1 : 0));
}

/** The unit is unknown. */
export function setBlinkTime(time: number): Command {
  checkRange('The blink time', time, 0, 15);
  return protocol2('@ 0C set blink time', bytesOf('@', 0x0c, time));
}
