import { execFileSync } from 'node:child_process';
import { closeSync, lstatSync, mkdtempSync, rmSync, symlinkSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { ReadStream } from 'node:tty';
import { SimulatorError } from '../error.js';
import type { SimulatedReader } from '../reader.js';
import { ReaderLink, type Transport, type LinkOptions } from './link.js';

/** Not public API of node-pty, whose version is pinned for that reason. */
interface Native {
  open(columns: number, rows: number): { master: number; slave: number; pty: string };
}

async function loadNative(): Promise<Native> {
  const optionalPackage = 'node-pty';
  const loaded = (await import(optionalPackage).catch(() => ({}))) as { native?: Native | null };
  if (loaded.native) return loaded.native;
  throw new SimulatorError(
    'no_pty',
    'A pseudo-terminal needs the optional package node-pty, on Linux or macOS. Install Python, make and a C++ ' +
      'compiler and run "npm install" again, or serve the reader on TCP.',
  );
}

/** Serves on a pseudo-terminal behind a symbolic link, which stays good when a cut replaces the terminal. */
export async function servePty(
  reader: SimulatedReader,
  options: LinkOptions & { path?: string } = {},
): Promise<ReaderLink> {
  const native = await loadNative();
  const folder = options.path === undefined ? mkdtempSync(join(tmpdir(), 'keyroom-reader-')) : undefined;
  const address = resolve(folder ?? '', options.path ?? 'tty');
  if (lstatSync(address, { throwIfNoEntry: false })?.isSymbolicLink() === false) {
    throw new SimulatorError('address_in_use', `${address} exists and is not a symbolic link. Choose another path.`);
  }
  let terminal: { master: number; slave: number; input: ReadStream } | undefined;

  const unplug = () => {
    if (!terminal) return;
    rmSync(address, { force: true });
    terminal.input.destroy();
    closeSync(terminal.slave);
    terminal = undefined;
  };
  const plug = () => {
    // Holding the slave open keeps the master readable between one host and the next.
    const { master, slave, pty } = native.open(80, 24);
    const input = new ReadStream(master).on('data', (chunk: Buffer) => link.receive(chunk)).on('error', unplug);
    terminal = { master, slave, input };
    execFileSync('stty', ['raw', '-echo'], { stdio: [slave, 'ignore', 'ignore'] });
    rmSync(address, { force: true });
    symlinkSync(pty, address);
  };

  const transport: Transport = {
    address,
    write(bytes) {
      try {
        if (terminal) writeSync(terminal.master, bytes);
      } catch (error) {
        // With nobody reading, the buffer fills and bytes are lost, as on a real line.
        if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') throw error;
      }
    },
    cut() {
      unplug();
      plug();
    },
    close() {
      unplug();
      if (folder) rmSync(folder, { recursive: true, force: true });
      return Promise.resolve();
    },
  };
  const link = new ReaderLink(transport, reader, options);
  try {
    plug();
  } catch (error) {
    await link.close();
    const { code = 'no terminal is free' } = error as NodeJS.ErrnoException;
    throw new SimulatorError('no_pty', `Cannot make a pseudo-terminal at ${address} (${code}).`);
  }
  return link;
}
