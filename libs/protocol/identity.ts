import { bytesOf } from './bytes.js';
import { protocol2, readCode, unexpected, type Command } from './command.js';
import { checkRange } from './error.js';

const report = (label: string, text: string) => protocol2(label, bytesOf(text), { reply: 'data' });

export const serialNumber = (): Command => report('70 read serial number', '70');
export const firmware = (): Command => report('71 read firmware version', '71');
/** The text "7F". The byte 7F resets the reader. */
export const selfTest = (): Command => report('7F read self-test', '7F');
export const status = (): Command => report('$ read status', '$');
/** Its usual reply, 3F, is also the code for a transmission error (PM098 p. 52). */
export const configuration = (): Command => report('# read configuration', '#');
export const clearBuffers = (): Command => protocol2('18 clear read buffers', bytesOf(0x18));
/** Answered by `^`, by `:` three or more seconds later, or by both (PM098 p. 54). */
export const reset = (): Command => protocol2('Warm reset', bytesOf(0x7f), { repeatable: false });

export function moduleVersion(module: number): Command {
  checkRange('A module number', module, 0, 9);
  return report(`7A read version of module ${module}`, `7A${module}`);
}

/** Lasts until power is cycled; the `selfArm` setting is the stored one. */
export function selfArmNow(on: boolean): Command {
  return on ? protocol2('H1 self-arm on', bytesOf('H1')) : protocol2('H0 self-arm off', bytesOf('H0'));
}

/** Printable text without the padding that an EEPROM field may have. */
function readText(what: string, reply: Buffer, longest: number): string {
  const filled = (byte: number) => byte > 0x20 && byte !== 0xff;
  const text = reply.toString('latin1', Math.max(0, reply.findIndex(filled)), reply.findLastIndex(filled) + 1);
  if (readCode(reply) || text.length > longest || !/^[ -~\r\n]*$/.test(text)) throw unexpected(what, reply);
  return text.replace(/[\r\n]+/g, ' ');
}

/** Undefined when the serial number is blank or all zeros, and so names no reader. */
export function readSerialNumber(reply: Buffer): string | undefined {
  const serial = readText('its serial number', reply, 64);
  return /^0*$/.test(serial) ? undefined : serial;
}

export interface Firmware {
  text: string;
  /** These three are there when the text has the documented form; the date is ISO. */
  date?: string;
  model?: string;
  version?: string;
}

/**
 * Reads the reply to `commands.firmware` (PM098 p. 48). It may end with a copyright notice.
 *
 * @example
 * const { date, version } = readFirmware(Buffer.from('131210,BE50131A:V1.G'));
 * [date, version]; // => ['2013-12-10', 'V1.G']
 */
export function readFirmware(reply: Buffer): Firmware {
  const text = readText('its firmware version', Buffer.from(reply.map((byte) => (byte === 0xa9 ? 0x43 : byte))), 256);
  const [, year, month, day, model, version] = /^(\d\d)(\d\d)(\d\d),([^:]+):(\S+)/.exec(text) ?? [];
  return model ? { text, date: `20${year}-${month}-${day}`, model, version } : { text };
}

/** PM098 p. 50, as masks over the four bytes read big-endian. */
export const selfTestFaults = {
  'DUKPT key fault': 0x0400,
  'MAC key fault': 0x0100,
  'PingPing key fault': 0x40,
  'external flash fault': 0x20,
  'RSA chip fault': 0x08,
  'initial master key fault': 0x02,
  'EEPROM fault': 0x01,
} as const;

export type HardwareFault = keyof typeof selfTestFaults;

const selfTestNotices = {
  'new DUKPT key created': 0x0800,
  'new MAC key created': 0x0200,
  'new PingPing key created': 0x80,
  'new RSA key created': 0x10,
  'new master key created': 0x04,
};

export interface SelfTest {
  faults: HardwareFault[];
  /** Keys created at start-up, and bits whose meaning is unknown. */
  notices: string[];
}

export function readSelfTest(reply: Buffer): SelfTest {
  if (reply.length !== 4) throw unexpected('its self-test result', reply);
  const bits = reply.readUInt32BE();
  const set = (masks: Record<string, number>) => Object.keys(masks).filter((name) => bits & (masks[name] ?? 0));
  const unknown = ((bits & 0xfffff000) >>> 0).toString(16).toUpperCase();
  return {
    faults: set(selfTestFaults) as HardwareFault[],
    notices: [...set(selfTestNotices), ...(unknown === '0' ? [] : [`undocumented bits ${unknown.padStart(8, '0')}`])],
  };
}

/** PM098 p. 51. */
export function readStatus(reply: Buffer): { cardSeated: boolean; reportsCardStatus: boolean; armed: boolean } {
  if (reply.length !== 2) throw unexpected('its status', reply);
  const bits = reply.readUInt8();
  return { cardSeated: !!(bits & 0x02), reportsCardStatus: !!(bits & 0x10), armed: !!(bits & 0x40) };
}

/** In the order of their codes in the long `#` reply (PM098 p. 53). */
export const baudRates = [1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200] as const;

/** The tracks that the reader has heads for, and from the 16-byte form its speed (PM098 pp. 52-53). */
export function readConfiguration(reply: Buffer): { tracks: number[]; baudRate?: number } {
  if (reply.length !== 1 && reply.length !== 16) throw unexpected('its configuration', reply);
  const bits = reply.readUInt8() >> (reply.length === 1 ? 0 : 4);
  const tracks = [1, 2, 3].filter((track) => bits & (1 << (track - 1)));
  return reply.length === 1 ? { tracks } : { tracks, baudRate: baudRates[reply.readUInt8(3)] };
}
