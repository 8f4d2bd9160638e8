import { bytesOf } from './bytes.js';
import { protocol2, type Command } from './command.js';
import { checkRange, ProtocolError } from './error.js';

/** In the order of their positions, "1" to "4" (PM098 pp. 65-66). */
export const ledColours = ['blue', 'orange', 'green', 'red'] as const;

export type LedColour = (typeof ledColours)[number];
export type LedState = 'on' | 'off' | 'flash';

/** A sibling reader ignores these in self-arm mode. */
export function led(colour: LedColour, state: LedState): Command {
  const action = { on: 'L', off: 'l', flash: '(' }[state] as string | undefined;
  if (!action || !ledColours.includes(colour)) {
    throw new ProtocolError('bad_argument', `The LEDs are ${ledColours.join(', ')}, and each is on, off or flash.`);
  }
  return protocol2(`${action} ${colour} LED ${state}`, bytesOf(action, `${ledColours.indexOf(colour) + 1}`));
}

export function attentionLeds(on: boolean): Command {
  return on ? protocol2('LE attention LEDs on', bytesOf('LE')) : protocol2('LD attention LEDs off', bytesOf('LD'));
}

/** PM098 p. 57. Tone 0 is the highest. A count of 0 would sound until the reader is reset, so it is refused. */
export function beep({ count = 1, tone = 0x30, onMs = 100, gapMs = 100 } = {}): Command {
  checkRange('The number of beeps', count, 1, 15);
  checkRange('The tone', tone, 0, 255);
  checkRange('The length of a beep in milliseconds', onMs, 10, 2560);
  checkRange('The gap between beeps in milliseconds', gapMs, 10, 2560);
  const units = (ms: number) => Math.round(ms / 10) - 1;
  const message = bytesOf('B', count.toString(16).toUpperCase(), tone, units(onMs), units(gapMs));
  return protocol2('B beep', message, { repeatable: false });
}
