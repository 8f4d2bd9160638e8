import { createHmac } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';

/** A webhook's target on loopback. It rejects the first try of every tenth message, to force retries. */
export class Receiver {
  /** As the service gave it: `whsec_` and base64. */
  secret = '';
  /** Each accepted message's type and subject, by its ID. */
  readonly messages = new Map<string, string>();
  badSignatures = 0;
  repeats = 0;
  private readonly seen = new Set<string>();
  private readonly server = createServer((request, response) => {
    text(request).then(
      (body) => response.writeHead(this.take(request, body)).end(),
      () => response.destroy(),
    );
  });

  async listen(): Promise<string> {
    await once(this.server.listen(0, '127.0.0.1'), 'listening');
    return `http://127.0.0.1:${(this.server.address() as AddressInfo).port}`;
  }

  private take({ headers }: IncomingMessage, body: string): number {
    const id = String(headers['webhook-id']);
    const signature = createHmac('sha256', Buffer.from(this.secret.replace(/^whsec_/, ''), 'base64'))
      .update(`${id}.${String(headers['webhook-timestamp'])}.${body}`)
      .digest('base64');
    if (headers['webhook-signature'] !== `v1,${signature}`) {
      this.badSignatures++;
      return 401;
    }
    if (!this.seen.has(id) && this.seen.add(id).size % 10 === 0) return 503;
    if (this.messages.has(id)) this.repeats++;
    const { type, data } = JSON.parse(body) as { type: string; data: { device?: string; batch?: string } };
    this.messages.set(id, `${type} ${data.device ?? data.batch}`);
    return 204;
  }
}
