// PM098 pp. 61-65.
import { displaySize, displaySwitches } from '#protocol';
import { CANNOT, DONE, INVALID, sized, type Handler, type Handlers } from '../handler.js';
import { blankDisplay } from '../state.js';

const writeText: Handler = (data, { display }) => {
  if (data.length < 4 || data.readUInt16BE(2) !== data.length - 4) return INVALID;
  const [column = 0, pixelRow = 0] = data;
  const at = (pixelRow - 1) >> 3;
  const line = display.lines[at]?.padEnd(displaySize.columns);
  if (line === undefined || column < 1 || column > displaySize.columns) return CANNOT;
  const text = data.toString('latin1', 4);
  const changed = line.slice(0, column - 1) + text + line.slice(column - 1 + text.length);
  display.lines[at] = changed.slice(0, displaySize.columns).trimEnd();
  return DONE;
};

const setting = (name: string, most: number, valueOf: (byte: number) => number | boolean) =>
  sized(1, (data, { display }) => {
    if (data.readUInt8() > most) return INVALID;
    Object.assign(display, { [name]: valueOf(data.readUInt8()) });
    return DONE;
  });

export const displayHandlers: Handlers = {
  '@\x01': sized(1, (_, { display }) => {
    display.lines = blankDisplay().lines;
    return DONE;
  }),
  '@\x02': writeText,
  '@\x0c': setting('blinkTime', 15, Number),
  ...Object.fromEntries(
    Object.entries(displaySwitches).map(([name, type]) => [`@${String.fromCharCode(type)}`, setting(name, 1, Boolean)]),
  ),
};
