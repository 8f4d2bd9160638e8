import { LinkError, type LinkProtocol } from '#link';
import { UsbUnwrapper, wrapUsb } from '#protocol';
import { HidConnection } from './hid/connection.js';
import { openHidDevice } from './hid/device.js';
import { Bezel5Link } from './link.js';

const noReplyMessages = {
  silent: 'The reader does not answer. Check its power and cable, and that it is set to Protocol 2.',
  garbled: 'The answers on this port are garbage. Check the cable and baud rate, and that this is a Bezel5.',
};

/** What a `ReaderPort` needs to find a Bezel5 and talk to it, with or without a service. */
export const bezel5Protocol: LinkProtocol<Bezel5Link> = {
  name: 'Bezel5',
  baudRates: [9600, 115_200, 19_200, 38_400, 57_600, 4800, 2400, 1200],
  otherBaudRates: [56_000],
  // It is not known whether the reader's virtual COM port needs the USB wrapper, so both forms are tried.
  createWrapper() {
    const unwrapper = new UsbUnwrapper();
    return { wrap: wrapUsb, unwrap: (bytes) => unwrapper.push(bytes) };
  },
  openHid: async (path, listener) => new HidConnection(await openHidDevice(path), listener),
  createLink: (wire, trace) => new Bezel5Link(wire, trace),
  noReplyError: (status) => new LinkError(`reader_${status}`, noReplyMessages[status]),
};
