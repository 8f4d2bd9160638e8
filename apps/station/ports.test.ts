import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { expandPattern, linuxPorts, matchComPorts } from './ports.js';

const root = mkdtempSync(join(tmpdir(), 'keyroom-ports-'));
afterAll(() => rmSync(root, { recursive: true }));

function place(path, write) {
  mkdirSync(dirname(join(root, path)), { recursive: true });
  write(join(root, path));
}
const file = (path, text = '') => place(path, (at) => writeFileSync(at, `${text}\n`));
const link = (path, target) => place(path, (at) => symlinkSync(join(root, target), at));

for (const name of ['tty0', 'ttyS0', 'ttyS1', 'ttyUSB10', 'ttyUSB2']) file(`dev/${name}`);
file('sys/devices/usb/idVendor', '067b');
file('sys/devices/usb/port/driver');
link('sys/class/tty/ttyUSB2/device', 'sys/devices/usb/port');
link('dev/serial/by-id/usb-adapter', 'dev/ttyUSB2');
for (const [name, type] of Object.entries({ ttyS0: '4', ttyS1: '0' })) {
  link(`sys/class/tty/${name}/device`, 'sys/devices');
  file(`sys/class/tty/${name}/type`, type);
}

test('lists fitted ports only, with what USB says of them', () => {
  expect(linuxPorts(root)).toEqual([
    { path: join(root, 'dev/ttyS0') },
    { path: join(root, 'dev/ttyUSB2'), stablePath: join(root, 'dev/serial/by-id/usb-adapter'), vendorId: '067B' },
    { path: join(root, 'dev/ttyUSB10') },
  ]);
});

test('only * is special in a pattern', () => {
  expect(expandPattern(join(root, 'd*/ttyU*'))).toEqual([join(root, 'dev/ttyUSB2'), join(root, 'dev/ttyUSB10')]);
  expect(expandPattern(join(root, 'dev/tty.(*'))).toEqual([]);
});

test("a pattern on Windows is matched against the system's ports, in any case", () => {
  const ports = ['COM10', 'COM2', 'COM1', 'LPT1'].map((path) => ({ path }));
  expect(matchComPorts('com*', ports)).toEqual(['COM1', 'COM2', 'COM10']);
  expect(matchComPorts(String.raw`\\.\COM1*`, ports)).toEqual(['COM1', 'COM10']);
});
