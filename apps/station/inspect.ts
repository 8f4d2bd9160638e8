import { checkLinkOptions, ReaderPort, ReaderSession, type LinkOptions } from '#link';
import type { ReaderStatus } from './drivers/driver.js';
import { driverFor } from './drivers/registry.js';

export interface Inspection extends ReaderStatus {
  port: string;
  baudRate: number | null;
  serial: string | null;
}

/** Needs no service and loads nothing. Reading a KSN uses up one of that slot's million transactions. */
export async function inspectReader(name: string, options: LinkOptions & { model?: string } = {}): Promise<Inspection> {
  const driver = driverFor(options.model);
  checkLinkOptions([name], driver, options);
  const port = new ReaderPort(name, driver, options);
  try {
    const link = await port.find();
    const { serial, wire } = link;
    const status = await driver.inspect(new ReaderSession(port, link));
    return { port: name, baudRate: wire.hasBaudRate ? wire.baudRate : null, serial, ...status };
  } finally {
    await port.close();
  }
}
