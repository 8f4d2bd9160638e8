import { constants } from 'node:fs';
import { appendFile } from 'node:fs/promises';
import { connect } from 'node:net';
import { isTcp, tcpAddress } from '#link';
import { StationError } from './error.js';

const DEADLINE_MS = 5000;

/** Its message names the printer or file, and the cause. */
export class PrinterError extends Error {
  override readonly name = 'PrinterError';
  readonly code = 'label_not_sent';
}

/** A printer is a file, or tcp://HOST:PORT for one that takes raw ZPL. */
export function checkPrinter(printer: string): void {
  try {
    if (printer.includes('://')) tcpAddress(printer);
  } catch {
    const advice = 'Name a file, or write tcp://HOST:PORT; the port is often 9100.';
    throw new StationError('bad_option', `${JSON.stringify(printer)} is not a printer's address. ${advice}`);
  }
}

function overTcp(printer: string, zpl: string, signal: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    const socket = connect({ ...tcpAddress(printer), signal });
    socket.on('error', reject).on('finish', () => {
      socket.destroy();
      resolve();
    });
    socket.resume().end(zpl);
  });
}

/** A pipe or a printer's device that is not ready must give an error, and not hold a thread. Windows has no such flag. */
function toFile(path: string, zpl: string): Promise<void> {
  const { O_WRONLY, O_APPEND, O_CREAT, O_NONBLOCK } = constants;
  const flag = O_WRONLY | O_APPEND | O_CREAT | (process.platform === 'win32' ? 0 : O_NONBLOCK);
  return appendFile(path, zpl, { flag });
}

/** Hands a label over. A printer does not say whether it came out. */
export async function sendLabel(printer: string, zpl: string, deadlineMs = DEADLINE_MS): Promise<void> {
  const deadline = new AbortController();
  const late = new Promise<never>((_, reject) => deadline.signal.addEventListener('abort', () => reject(new Error())));
  const timer = setTimeout(() => deadline.abort(), deadlineMs);
  try {
    await Promise.race([late, isTcp(printer) ? overTcp(printer, zpl, deadline.signal) : toFile(printer, zpl)]);
  } catch (error) {
    const cause = deadline.signal.aborted ? 'no answer in time' : (error as NodeJS.ErrnoException).code;
    throw new PrinterError(`${printer} did not take the label (${cause}).`);
  } finally {
    clearTimeout(timer);
  }
}
