import { readFile, realpath } from 'node:fs/promises';
import { basename } from 'node:path';
import { LinkError } from '#link';
import { largestFeatureReport, type FeatureReport } from './descriptor.js';

/** One feature report of a device. Its content has no report ID. */
export interface HidDevice {
  reportBytes: number;
  write(content: Buffer): Promise<void>;
  read(): Promise<Buffer>;
  close(): Promise<void>;
}

/** What is used of node-hid. It is an optional package, so the build must not need its types. */
interface NodeHid {
  HIDAsync: {
    open(path: string): Promise<{
      sendFeatureReport(report: Buffer): Promise<number>;
      getFeatureReport(id: number, length: number): Promise<Buffer>;
      close(): Promise<void>;
    }>;
  };
}

const packageName: string = 'node-hid';
const CALL_MS = 5000;
/** The smallest report that holds the firmware version, and the largest that Linux carries. */
const reportBytes = { least: 28, most: 16_383 };

function withDeadline<Value>(call: Promise<Value>): Promise<Value> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error('it does not respond')), CALL_MS);
    void call.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

/** node-hid does not give a device's descriptor, so it is read from Linux's sysfs. */
async function describe(path: string): Promise<FeatureReport> {
  if (process.platform !== 'linux') throw new LinkError('port_unusable', 'The USB HID link works on Linux only.');
  let descriptor: Buffer;
  try {
    descriptor = await readFile(`/sys/class/hidraw/${basename(await realpath(path))}/device/report_descriptor`);
  } catch {
    throw new LinkError('port_missing', `There is no HID device ${path}. Write hid:/dev/hidrawN.`);
  }
  const report = largestFeatureReport(descriptor);
  if (report && report.bytes >= reportBytes.least && report.bytes <= reportBytes.most) return report;
  throw new LinkError('port_unusable', `${path} has no feature report that could carry a reader's commands.`);
}

export async function openHidDevice(path: string): Promise<HidDevice> {
  const { id, bytes } = await describe(path);
  const { default: hid } = (await import(packageName).catch(() => {
    throw new LinkError('port_unusable', 'The USB HID link needs the optional package node-hid. Install it.');
  })) as { default: NodeHid };
  const open = async () => hid.HIDAsync.open(path);
  const device = await withDeadline(open()).catch(({ message }: Error) => {
    const advice = 'Check that this user may read and write it, and that libusb-1.0 is installed.';
    throw new LinkError('port_unusable', `Cannot open ${path} (${message}). ${advice}`);
  });
  return {
    reportBytes: bytes,
    write: async (content) =>
      void (await withDeadline(device.sendFeatureReport(Buffer.concat([Buffer.of(id), content], 1 + bytes)))),
    read: async () => (await withDeadline(device.getFeatureReport(id, 1 + bytes))).subarray(1),
    close: () => withDeadline(device.close()).catch(() => undefined),
  };
}
