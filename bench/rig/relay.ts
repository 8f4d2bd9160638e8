import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';

/** A loopback port that stays the same while the server behind it comes and goes, and whose connections can be cut or silenced. */
export class Relay {
  /** The loopback port of the server. While it is undefined, connections are closed at once. */
  target: number | undefined;
  /** While set, new connections are accepted and then ignored. */
  deaf = false;
  private readonly silenced = new WeakSet<Socket>();
  private readonly sockets = new Set<Socket>();
  private readonly server = createServer({ noDelay: true, allowHalfOpen: true }, (caller) => {
    if (this.deaf) return this.ignore(this.track(caller));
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

  /** From now on the open connections carry nothing, not even their own end. */
  silence(): void {
    for (const socket of this.sockets) this.ignore(socket);
  }

  close(): void {
    this.server.close();
    this.cut();
  }

  private track(socket: Socket): Socket {
    this.sockets.add(socket);
    return socket.on('error', () => undefined).on('close', () => this.sockets.delete(socket));
  }

  private ignore(socket: Socket): void {
    this.silenced.add(socket);
    socket.unpipe().resume();
  }

  private join(from: Socket, to: Socket): void {
    this.track(from).on('close', (failed) => {
      if (this.silenced.has(from)) return;
      if (failed) to.destroy();
      else to.destroySoon();
    });
    from.pipe(to);
  }
}
