// PM098 pp. 47-70.
import { ledColours, selfTestFaults, type LedState } from '#protocol';
import { CANNOT, DONE, fromHex, fromText, INVALID, sized, type Handler, type Handlers } from '../handler.js';
import type { ReaderState } from '../state.js';

const clock = (state: ReaderState) => new Date(Date.now() + state.clockOffsetMs);

function setClock(state: ReaderState, time: number): Buffer {
  state.clockOffsetMs = time - Date.now();
  return DONE;
}

const led = (to: LedState) =>
  sized(1, (data, state) => {
    const colour = ledColours[data.readUInt8() - 0x31];
    if (!colour) return INVALID;
    if (state.selfArmed) return CANNOT;
    state.leds[colour] = to;
    return DONE;
  });

const selfArm = (on: boolean) =>
  sized(0, (_, state) => {
    state.selfArmed = on;
    return DONE;
  });

const acknowledge = sized(0, () => DONE);
const serial = sized(0, (_, state) => fromText(state.serial));
const firmware = sized(0, () => fromText('131210,BE50131A:V1.G'));
const moduleVersion: Handler = (data) => (/^[0-7]$/.test(data.toString('latin1')) ? fromText('BE5H11-0000') : INVALID);

export const generalHandlers: Handlers = {
  '70': serial,
  '90': serial,
  '71': firmware,
  '91': firmware,
  '7A': moduleVersion,
  '9A': moduleVersion,
  '7F': sized(0, (_, state) => {
    const bits = state.hardwareFaults.reduce((all, fault) => all | selfTestFaults[fault], 0);
    return Buffer.of(0, 0, bits >> 8, bits & 0xff);
  }),
  $: sized(0, (_, state, { waiting }) =>
    Buffer.of(state.selfArmed || waiting ? 0x60 : 0x20, state.leds.blue === 'on' ? 1 : 0),
  ),
  '#': sized(0, () => Buffer.of(0x3f)),
  H0: selfArm(false),
  H1: selfArm(true),

  '51': sized(0, (_, state) => {
    const now = clock(state);
    return fromHex(`${now.toISOString().slice(0, 10).replaceAll('-', '')}0${now.getUTCDay() || 7}`);
  }),
  '52': sized(0, (_, state) => fromHex(clock(state).toISOString().slice(11, 23).replaceAll(':', '').replace('.', '0'))),
  '54': sized(5, ([century = 0, year = 0, month = 0, day = 0, weekday = 0], state) => {
    const time = clock(state);
    time.setUTCFullYear(century * 100 + year, month - 1, day);
    const real = time.getUTCMonth() === month - 1 && time.getUTCDate() === day && weekday >= 1 && weekday <= 7;
    return real && century >= 20 && century <= 30 ? setClock(state, time.getTime()) : CANNOT;
  }),
  '55': sized(5, (data, state) => {
    const [hour = 0, minute = 0, second = 0] = data;
    const millisecond = data.readUInt16BE(3);
    if (hour > 23 || minute > 59 || second > 59 || millisecond > 999) return CANNOT;
    return setClock(state, clock(state).setUTCHours(hour, minute, second, millisecond));
  }),

  B: (data, state) => {
    const count = data.toString('latin1', 0, 1) || '1';
    if (data.length > 4 || !/^[0-9A-F]$/.test(count)) return INVALID;
    state.beeps += parseInt(count, 16);
    return DONE;
  },
  LE: acknowledge,
  LD: acknowledge,
  L: led('on'),
  l: led('off'),
  '(': led('flash'),
};
