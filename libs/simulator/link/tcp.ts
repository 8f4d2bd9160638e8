import { once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { SimulatorError } from '../error.js';
import type { SimulatedReader } from '../reader.js';
import { ReaderLink, type Transport, type LinkOptions } from './link.js';

/** How long a newcomer waits for the last connection to finish closing. */
const HANDOVER_MS = 200;

/**
 * Serves on loopback, on a free port unless one is given. Like a serial port, it takes one host at a time.
 *
 * @example
 * const link = await serveTcp(new SimulatedReader(), { baudRate: 9600 });
 * link.address.startsWith('tcp://127.0.0.1:'); // => true
 * await link.close();
 */
export async function serveTcp(
  reader: SimulatedReader,
  options: LinkOptions & { port?: number } = {},
): Promise<ReaderLink> {
  const sockets = new Set<Socket>();
  let host: Socket | undefined;

  const admit = (socket: Socket) => {
    host = socket;
    link.reset();
    socket.on('data', (chunk: Buffer) => host === socket && link.receive(chunk));
  };
  const server = createServer({ noDelay: true }, (socket) => {
    sockets.add(socket);
    socket.on('error', () => socket.destroy());
    socket.on('close', () => {
      sockets.delete(socket);
      if (host !== socket) return;
      host = undefined;
      const [waiting] = [...sockets].filter(({ destroyed }) => !destroyed);
      if (waiting) admit(waiting);
    });
    if (!host) return admit(socket);
    setTimeout(() => host !== socket && socket.destroy(), HANDOVER_MS).unref();
  });

  const transport: Transport = {
    address: '',
    write: (bytes) => void host?.write(bytes),
    cut() {
      host?.destroy();
      host = undefined;
    },
    async close() {
      for (const socket of sockets) socket.destroy();
      await new Promise((closed) => server.close(closed));
    },
  };
  const link = new ReaderLink(transport, reader, options);
  try {
    await once(server.listen(options.port ?? 0, '127.0.0.1'), 'listening');
  } catch (error) {
    link.swap(undefined);
    const { code } = error as NodeJS.ErrnoException;
    const kind = code === 'EADDRINUSE' ? 'address_in_use' : 'bad_option';
    throw new SimulatorError(kind, `Cannot listen on port ${options.port} (${code}). Choose another.`);
  }
  transport.address = `tcp://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return link;
}
