import { encodeTlv } from '#card';
import { commands, wireBytes } from '#protocol';
import { refusal } from '../../runs/script.js';
import type { RenderedEmv } from './profile/emv/render.js';
import type { Target } from './run-context.js';
import { loadCaKey } from './steps/ca-keys.js';
import { applicationRecord } from './steps/emv.js';

/**
 * Refuses a profile with a command that is too long for the station's link, as a USB HID report may be. The one other
 * long command, which replaces the host key, is a run's first change, and the link does not send it unless it fits.
 */
export function requireFit({ caKeys, dialect }: Target, emv: RenderedEmv, maxFrameBytes: number | undefined): void {
  if (maxFrameBytes === undefined) return;
  const tooLong = [
    ...(emv.terminal.length > 0 ? [commands.setTerminalData(encodeTlv(emv.terminal))] : []),
    ...emv.applications.map((application) => commands.setApplication(applicationRecord(application))),
    ...caKeys.flatMap((key) => loadCaKey(1, key, dialect)),
  ].find((command) => wireBytes({ ...command, framing: 'protocol2' }).length > maxFrameBytes);
  if (!tooLong) return;
  throw refusal(
    'command_too_long',
    `This link carries ${maxFrameBytes} bytes at a time, which is too few for ${tooLong.label}. Use the reader's serial port.`,
  );
}
