import { connect } from 'node:net';
import { LinkError } from './error.js';

export interface Connection {
  /** Set if the port carries no more than this at a time. */
  readonly maxFrameBytes?: number;
  write(bytes: Buffer): void;
  /** Absent if the speed cannot be set, as over TCP. */
  setBaudRate?(baudRate: number): Promise<void>;
  close(): Promise<void>;
}

export interface Listener {
  data: (chunk: Buffer) => void;
  lost: () => void;
}

const OPEN_MS = 5000;
const CLOSE_MS = 1000;
const WATCH_MS = 500;

export const isTcp = (port: string): boolean => /^tcp:\/\//i.test(port);

/** `hid:/dev/hidrawN`. What crosses a HID device is a matter for each protocol, which must open it itself. */
export const isHid = (port: string): boolean => port.startsWith('hid:');

export const isSerial = (port: string): boolean => !isTcp(port) && !isHid(port);

export type Opener = (port: string, baudRate: number, listener: Listener) => Promise<Connection>;

export function tcpAddress(port: string): { host: string; port: number } {
  const [, name, bracketed, digits] = /^tcp:\/\/(?:([\w.-]+)|\[([\da-f:.]+)\]):(\d{1,5})\/?$/i.exec(port) ?? [];
  const host = name ?? bracketed;
  if (host && Number(digits) >= 1 && Number(digits) <= 65_535) return { host, port: Number(digits) };
  throw new LinkError('bad_option', `${JSON.stringify(port)} is not a reader address. Write tcp://HOST:PORT.`);
}

export function openConnection(port: string, baudRate: number, listener: Listener): Promise<Connection> {
  return isTcp(port) ? openTcp(port, listener) : openSerial(port, baudRate, listener);
}

function openTcp(port: string, listener: Listener): Promise<Connection> {
  return new Promise((resolve, reject) => {
    const socket = connect({ ...tcpAddress(port), noDelay: true, timeout: OPEN_MS });
    const fail = (why = 'refused') => {
      socket.destroy();
      reject(new LinkError('port_missing', `Nothing answers at ${port} (${why}). Check the address.`));
    };
    socket.on('error', ({ code }: NodeJS.ErrnoException) => fail(code));
    socket.on('timeout', () => fail('timed out'));
    socket.on('connect', () => {
      socket.setTimeout(0).on('data', listener.data).on('close', listener.lost);
      resolve({ write: (bytes) => void socket.write(bytes), close: () => Promise.resolve(void socket.destroy()) });
    });
  });
}

function serialError(path: string, { message }: Error): LinkError {
  if (/no such (file|device)|file not found/i.test(message)) {
    return new LinkError('port_missing', `There is no port ${path}. "keyroom station ports" lists the ports.`);
  }
  if (/cannot lock|busy|temporarily unavailable|access denied/i.test(message)) {
    return new LinkError('port_busy', `${path} is in use by another program. Close that program and try again.`);
  }
  if (/permission denied/i.test(message)) {
    return new LinkError('port_denied', `This user may not open ${path}. Add it to the port's group, often dialout.`);
  }
  return new LinkError('port_unusable', `${path} does not work as a serial port (${message}).`);
}

/** Gives a serial port call a deadline, since a hung adapter may never call back. */
function withDeadline(ms: number, start: (done: (error?: Error | null) => void) => void): Promise<void> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error('its driver does not respond')), ms);
    start((error) => {
      clearTimeout(timer);
      if (error) reject(error);
      else resolve();
    });
  });
}

/**
 * serialport can miss a port that vanishes during a read, until the next write. So the port is asked for its speed now
 * and then, on systems where that works at all. Returns the function that stops this.
 */
function watchForLoss(askSpeed: () => Promise<unknown>, lost: () => void): () => void {
  const works = askSpeed().then(
    () => true,
    () => false,
  );
  const check = () => askSpeed().catch(async () => (await works) && lost());
  const timer = setInterval(() => void check(), WATCH_MS).unref();
  return () => clearInterval(timer);
}

async function openSerial(path: string, baudRate: number, listener: Listener): Promise<Connection> {
  const { SerialPort } = await import('serialport').catch(() => {
    throw new LinkError('port_unusable', 'The serialport package does not load here. Run "npm install" again.');
  });
  const port = new SerialPort({ path, baudRate, autoOpen: false });
  const close = () => withDeadline(CLOSE_MS, (done) => port.close(done)).catch(() => undefined);
  const refuse = (error: Error) => Promise.reject(serialError(path, error));

  await withDeadline(OPEN_MS, (done) => port.open(done)).catch((error: Error) => {
    port.once('open', () => void close());
    return refuse(error);
  });
  port.on('data', listener.data).on('error', listener.lost).on('close', listener.lost);
  const stopWatching = watchForLoss(async () => port.port?.getBaudRate(), listener.lost);
  return {
    write: (bytes) => void port.write(bytes),
    setBaudRate: (to) => withDeadline(OPEN_MS, (done) => port.update({ baudRate: to }, done)).catch(refuse),
    close() {
      stopWatching();
      return close();
    },
  };
}
