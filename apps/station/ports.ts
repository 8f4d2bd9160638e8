import { existsSync, readdirSync, readFileSync, realpathSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { isTcp } from '#link';

export interface PortInfo {
  path: string;
  /** A name under /dev/serial/by-id, which survives replugging. */
  stablePath?: string;
  manufacturer?: string;
  product?: string;
  vendorId?: string;
  productId?: string;
  /** The USB device's, which need not be the reader's. */
  serialNumber?: string;
}

/** Ports vanish at any moment, so whatever cannot be read is taken to be absent. */
function tryRead<Value>(read: () => Value): Value | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

const byNumber = new Intl.Collator('en', { numeric: true }).compare;
const entries = (folder: string) => (tryRead(() => readdirSync(folder)) ?? []).sort(byNumber);
const attribute = (folder: string, name: string) => tryRead(() => readFileSync(join(folder, name), 'utf8').trim());

/** The device behind a path, so that two names for one port can be matched. */
export function deviceOf(port: string): string {
  if (isTcp(port)) return port;
  return process.platform === 'win32' ? comName(port) : (tryRead(() => realpathSync(port)) ?? port);
}

/** On Windows a port is not a file, its name has no case, and it may be written as \\.\COM10. */
const comName = (port: string) => port.replace(/^\\\\\.\\/, '').toUpperCase();

function formOf(pattern: string): RegExp {
  const literals = pattern.split(/\*+/).map((literal) => literal.replace(/[^\w]/g, '\\$&'));
  return new RegExp(`^${literals.join('.*')}$`);
}

/** Those of Windows' ports that match a pattern such as COM*. */
export function matchComPorts(pattern: string, ports: PortInfo[]): string[] {
  const form = formOf(comName(pattern));
  return ports.flatMap(({ path }) => (form.test(comName(path)) ? [path] : [])).sort(byNumber);
}

/** The ports that are there now and match. */
export async function matchingPorts(pattern: string): Promise<string[]> {
  return process.platform === 'win32' ? matchComPorts(pattern, await listPorts()) : expandPattern(pattern);
}

export const isPattern = (port: string): boolean => !isTcp(port) && port.includes('*');

/** The paths that exist and match. `*` stands for any characters within one name. */
export function expandPattern(pattern: string): string[] {
  let paths = [pattern.startsWith(sep) ? sep : '.'];
  for (const part of pattern.split(sep).filter(Boolean)) {
    const form = formOf(part);
    const names = (folder: string) => (part.includes('*') ? entries(folder).filter((name) => form.test(name)) : [part]);
    paths = paths.flatMap((folder) => names(folder).map((name) => join(folder, name)));
  }
  return paths.filter((path) => existsSync(path));
}

function usbDetails(device: string): Partial<PortInfo> {
  let folder = device;
  while (!existsSync(join(folder, 'idVendor'))) {
    if (folder === dirname(folder)) return {};
    folder = dirname(folder);
  }
  return {
    manufacturer: attribute(folder, 'manufacturer'),
    product: attribute(folder, 'product'),
    vendorId: attribute(folder, 'idVendor')?.toUpperCase(),
    productId: attribute(folder, 'idProduct')?.toUpperCase(),
    serialNumber: attribute(folder, 'serial'),
  };
}

/** From /sys and /dev under `root`, with no need of udevadm. */
export function linuxPorts(root: string): PortInfo[] {
  const stable = new Map(expandPattern(join(root, 'dev/serial/by-id/*')).map((path) => [deviceOf(path), path]));
  const ttys = join(root, 'sys/class/tty');
  const found = new Map<string, PortInfo>();
  for (const name of entries(join(root, 'dev'))) {
    const path = join(root, 'dev', name);
    const device = tryRead(() => realpathSync(join(ttys, name, 'device')));
    // The kernel makes a ttyS for every possible UART; type 0 says that none is fitted.
    const fitted = device ? attribute(join(ttys, name), 'type') !== '0' : /^tty(USB|ACM)\d+$/.test(name);
    if (fitted) found.set(path, { path, stablePath: stable.get(deviceOf(path)), ...(device && usbDetails(device)) });
  }
  return [...found.values()];
}

/** The serial ports on which a reader might be. None is opened. */
export async function listPorts(): Promise<PortInfo[]> {
  if (process.platform === 'linux') return linuxPorts('/');
  const { SerialPort } = await import('serialport');
  return (await SerialPort.list()).map(({ path, manufacturer, vendorId, productId, serialNumber }) => ({
    path,
    manufacturer,
    vendorId: vendorId?.toUpperCase(),
    productId: productId?.toUpperCase(),
    serialNumber,
  }));
}
