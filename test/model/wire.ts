import { Agent, request } from 'node:https';
import { routes } from '#api';
import type { Credential, Station } from './room.js';

/** One request that the model means to make. */
export interface Plan {
  route: string;
  /** A function is called when the request is sent, so that a plan which is not chosen has no effect. */
  input: object | (() => object);
  as?: Credential;
  station?: Station;
  /** What the request depends on, and so what a rival may withdraw. */
  about?: { user?: string; key?: string; kek?: string; serial?: string; batch?: string; approval?: string };
  /** Set when the model expects a refusal: the name of what is being tried. */
  tries?: string;
  /** An outcome that it leads towards. */
  aim?: string;
  /** The chance that a rival comes with it, if not the usual. */
  rivalry?: number;
  /** The rival, if it is not to be chosen at random. */
  rival?: Plan;
  /** The end of the body is held back until the step's other requests have been answered. */
  slow?: boolean;
  /** These run after the step's checks. */
  accepted?: (body, call: Call) => void;
  refused?: (call: Call) => void;
}

/** A request and its answer. Its times are ticks, which order all sending and answering. */
export interface Call extends Plan {
  input;
  body;
  id: string;
  status: number;
  ok: boolean;
  begunAt: number;
  sentAt: number;
  answeredAt: number;
  events;
}

const patience = 60_000;

/** Sends requests by hand, since the API's client can neither hold a body back nor give the request's ID. */
export class Wire {
  private readonly agents = new Map<Station | undefined, Agent>();
  private ticks = 0;

  constructor(
    private readonly url: string,
    private readonly ca: string,
    /** The private key that all stations share, as making one is slow. */
    private readonly stationKey: string,
  ) {}

  /** Starts the slow requests, then makes the others all at once, then lets the slow ones finish. */
  async together(plans: Plan[]): Promise<Call[]> {
    const isSlow = ({ slow, route }: Plan) => slow && ['POST', 'PUT'].includes(routes[route].method);
    const held = plans.filter(isSlow).map((plan) => this.begin(plan, true));
    await Promise.all(held.map(({ begun }) => begun));
    const quick = await Promise.all(plans.filter((it) => !isSlow(it)).map((it) => this.begin(it, false).finish()));
    return [...quick, ...(await Promise.all(held.map(({ finish }) => finish())))];
  }

  close(): void {
    for (const agent of this.agents.values()) agent.destroy();
  }

  private begin(plan: Plan, slow: boolean) {
    const input = typeof plan.input === 'function' ? plan.input() : plan.input;
    const { method, path, type, content } = encode(routes[plan.route], input);
    const headers = {
      ...(plan.as && { authorization: `Bearer ${plan.as.secret}` }),
      ...(content && { 'content-type': type, 'content-length': content.length }),
      // The service answers this as soon as it has the headers.
      ...(slow && { expect: '100-continue' }),
    };
    const outgoing = request(this.url + path, { method, headers, agent: this.agent(plan.station), timeout: patience });
    outgoing.on('timeout', () => outgoing.destroy(new Error(`${plan.route} got no answer.`)));
    let sentAt: number | undefined;
    const answer = new Promise<Call>((resolve, reject) => {
      outgoing.on('error', reject).on('response', (incoming) => {
        const chunks: Buffer[] = [];
        incoming.on('error', reject).on('data', (chunk) => chunks.push(chunk));
        incoming.on('end', () => {
          const { statusCode: status, headers } = incoming;
          const body = JSON.parse(Buffer.concat(chunks).toString());
          const times = { begunAt, sentAt: sentAt ?? begunAt, answeredAt: ++this.ticks };
          const id = String(headers['x-request-id']);
          resolve({ ...plan, slow, input, id, status, ok: status < 300, body, events: [], ...times });
        });
      });
    });
    const begunAt = ++this.ticks;
    if (slow) outgoing.write(content.subarray(0, -1));
    const begun = slow && Promise.race([answer, new Promise((resolve) => outgoing.once('continue', resolve))]);
    const finish = () => {
      sentAt = ++this.ticks;
      outgoing.end(slow ? content.subarray(-1) : content);
      return answer;
    };
    return { begun, finish };
  }

  private agent(station: Station | undefined): Agent {
    // The timeout ends idle connections before the service does.
    const options = { keepAlive: true, timeout: 20_000, ca: this.ca };
    const tls = station && { cert: station.certificate, key: this.stationKey };
    if (!this.agents.has(station)) this.agents.set(station, new Agent({ ...options, ...tls }));
    return this.agents.get(station);
  }
}

function encode({ method, path: pattern, upload }, input) {
  const fields = Object.fromEntries(Object.entries(input).filter(([, value]) => value !== undefined));
  const take = (field: string) => {
    const value = fields[field];
    delete fields[field];
    return value;
  };
  const path = pattern.replace(/:(\w+)/g, (_, field) => encodeURIComponent(String(take(field))));
  if (!upload && (method === 'POST' || method === 'PUT')) {
    return { method, path, type: 'application/json', content: Buffer.from(JSON.stringify(fields)) };
  }
  const content = upload && take('file');
  return { method, path: `${path}?${new URLSearchParams(fields)}`, type: 'application/octet-stream', content };
}
