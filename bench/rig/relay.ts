import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';

/** A loopback port that stays the same while the server behind it comes and goes, and whose connections can be cut. */
export class Relay {
  /** The loopback port of the server. While it is undefined, connections are closed at once. */
  target: number | undefined;
  private readonly sockets = new Set<Socket>();
  private readonly server = createServer({ noDelay: true }, (caller) => {
    if (this.target === undefined) return void caller.destroy();
    const callee = connect({ host: '127.0.0.1', port: this.target, noDelay: true });
    this.join(caller, callee);
    this.join(callee, caller);
  });

  static async open(): Promise<Relay> {
    const relay = new Relay();
    await once(relay.server.listen(0, '127.0.0.1'), 'listening');
    return relay;
  }

  get port(): number {
    return (this.server.address() as AddressInfo).port;
  }

  cut(): void {
    for (const socket of this.sockets) socket.destroy();
  }

  close(): void {
    this.server.close();
    this.cut();
  }

  private join(from: Socket, to: Socket): void {
    this.sockets.add(from);
    from.on('error', () => to.destroy());
    from.on('close', () => {
      this.sockets.delete(from);
      to.end();
    });
    from.pipe(to);
  }
}
