import { once } from 'node:events';
import { connect, type Socket } from 'node:net';

export interface Load {
  seconds: number;
  /** Of each request, in milliseconds. */
  latencies: number[];
  /** In the order of the requests. */
  answers: string[];
}

/**
 * Posts every JSON body once over keep-alive connections, each with one request in flight, and fails unless all get 200.
 * The requests are made beforehand and the answers read afterwards. A general HTTP client would cost more than the
 * empty route does, on cores that it shares with the server, and so inflate any ratio to that route.
 * It stops early once `isOver` holds.
 */
export async function post(
  url: string,
  token: string,
  bodies: string[],
  connections: number,
  isOver = () => false,
): Promise<Load> {
  const { host, hostname, port, pathname } = new URL(url);
  const head = `POST ${pathname} HTTP/1.1\r\nhost: ${host}\r\nauthorization: Bearer ${token}\r\ncontent-type: application/json`;
  const requests = bodies.map((body) => `${head}\r\ncontent-length: ${Buffer.byteLength(body)}\r\n\r\n${body}`);
  const sockets = Array.from({ length: connections }, () =>
    connect({ host: hostname, port: Number(port), noDelay: true }).setEncoding('latin1'),
  );
  await Promise.all(sockets.map((socket) => once(socket, 'connect')));

  const latencies: number[] = [];
  const answers = bodies.map(() => '');
  const waiting = requests.entries();
  const drive = async (socket: Socket) => {
    const exchange = requestSender(socket);
    for (const [at, request] of waiting) {
      if (isOver()) return;
      const sent = performance.now();
      answers[at] = await exchange(request);
      latencies.push(performance.now() - sent);
    }
  };
  const started = performance.now();
  try {
    await Promise.all(sockets.map(drive));
    return { seconds: (performance.now() - started) / 1000, latencies, answers };
  } finally {
    for (const socket of sockets) socket.destroy();
  }
}

function requestSender(socket: Socket): (request: string) => Promise<string> {
  let pending: { resolve: (body: string) => void; reject: (error: Error) => void } | undefined;
  let text = '';
  let end = 0;
  let bodyAt = 0;
  socket.on('error', (error) => pending?.reject(error));
  socket.on('close', () => pending?.reject(new Error('The server closed a connection.')));
  socket.on('data', (chunk: string) => {
    text += chunk;
    if (end === 0) {
      bodyAt = text.indexOf('\r\n\r\n') + 4;
      if (bodyAt < 4) return;
      end = bodyAt + Number(/content-length: (\d+)/i.exec(text)?.[1] ?? 0);
    }
    if (text.length < end) return;
    if (text.startsWith('HTTP/1.1 200')) pending?.resolve(text.slice(bodyAt));
    else pending?.reject(new Error(`A request was refused: ${text}`));
    [text, end] = ['', 0];
  });
  return (request) =>
    new Promise((resolve, reject) => {
      pending = { resolve, reject };
      socket.write(request);
    });
}
