import { commands, readCode, type Command } from '#protocol';
import { bezel5Protocol, type Bezel5Link } from '#reader/link';
import { StationError } from '../../error.js';

const DEADLINE_MS = 300;

/** Green and one beep for a pass, red and three low ones for a failure. Stops at the first link error. */
export async function showOutcome(link: Bezel5Link, pass: boolean): Promise<void> {
  const send = async (command: Command) => {
    const reply = await link.exchange(command, DEADLINE_MS);
    if (reply.status !== 'ok') throw bezel5Protocol.noReplyError(reply.status);
    return readCode(reply.message);
  };
  const ledOn = commands.led(pass ? 'green' : 'red', 'on');
  const otherLedOff = commands.led(pass ? 'red' : 'green', 'off');
  try {
    // A related model refuses LED commands in self-arm mode.
    const selfArmed = (await send(otherLedOff)) === 'cannot';
    try {
      if (selfArmed) await send(commands.selfArmNow(false)).then(() => send(otherLedOff));
      await send(ledOn);
    } finally {
      if (selfArmed) await send(commands.selfArmNow(true));
    }
    await send(commands.beep(pass ? {} : { count: 3, tone: 0xc0 }));
  } catch (error) {
    if (!(error instanceof StationError)) throw error;
  }
}
