import { BlockList, isIPv6, type Server, type Socket } from 'node:net';
import type { Network } from '../settings/networks.js';
import { second } from '../time.js';
import { readProxyHeader } from './proxy-header.js';

const headerTime = 10 * second;

const endsOf = ({ remoteAddress, remotePort, localAddress }: Socket) =>
  `${remoteAddress} ${remotePort} ${localAddress}`;

/**
 * Makes the address in a PROXY header the connection's own, for limits and the trail. The named balancers must send the
 * header, and it is read from nobody else.
 */
export function acceptProxyHeaders(server: Server, balancers: Network[]): void {
  if (balancers.length === 0) return;
  const named = new BlockList();
  for (const { address, prefix, family } of balancers) named.addSubnet(address, prefix, family);
  const clients = new Map<string, string>();
  const relabel = (socket: Socket) => {
    const value = clients.get(endsOf(socket));
    if (value) Object.defineProperty(socket, 'remoteAddress', { value });
  };

  // Node's own listener starts HTTP or TLS, which must not see the header.
  const listeners = server.listeners('connection') as ((socket: Socket) => void)[];
  const serve = (socket: Socket) => listeners.forEach((listener) => listener.call(server, socket));
  server.removeAllListeners('connection').prependListener('secureConnection', relabel);
  server.on('connection', (socket) => {
    const { remoteAddress: peer } = socket;
    if (!peer || !named.check(peer, isIPv6(peer) ? 'ipv6' : 'ipv4')) return serve(socket);
    takeHeader(socket, (address) => {
      const ends = endsOf(socket);
      if (address) clients.set(ends, address);
      socket.once('close', () => clients.delete(ends));
      relabel(socket);
      serve(socket);
    });
  });
}

function takeHeader(socket: Socket, then: (address: string | undefined) => void): void {
  const refuse = () => void socket.destroy();
  const timer = setTimeout(refuse, headerTime);
  let received = Buffer.alloc(0);
  const read = () => {
    const more = socket.read() as Buffer | null;
    if (!more) return;
    received = Buffer.concat([received, more]);
    const header = readProxyHeader(received);
    if (header === 'incomplete') return;
    if (header === 'invalid') return refuse();
    clearTimeout(timer);
    socket.off('readable', read).off('end', refuse);
    if (received.length > header.length) socket.unshift(received.subarray(header.length));
    then(header.address);
  };
  socket.on('readable', read).on('end', refuse).on('error', refuse);
  socket.once('close', () => clearTimeout(timer));
}
