import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { KeyroomClient } from '#api';
import type { Installation } from '../rig/installation.js';
import type { Program } from '../rig/program.js';
import { Relay } from '../rig/relay.js';

const portOf = (url: string) => Number(new URL(url).port);

/** A replica's fixed address, which stays the same when its process is restarted. */
export interface Endpoint {
  relay: Relay;
  url: string;
  program?: Program;
}

/** Two replicas and their database, each behind a relay. */
export class Cluster {
  /** Processes that exited unexpectedly, and requests that were answered with 500. */
  readonly incidents: string[] = [];

  private constructor(
    readonly installation: Installation,
    readonly database: Relay,
    readonly endpoints: readonly [Endpoint, Endpoint],
  ) {}

  static async start(installation: Installation): Promise<Cluster> {
    const endpoint = async (): Promise<Endpoint> => {
      const relay = await Relay.open();
      return { relay, url: `http://127.0.0.1:${relay.port}` };
    };
    const cluster = new Cluster(installation, await Relay.open(), [await endpoint(), await endpoint()]);
    const url = new URL(installation.env.DATABASE_URL ?? '');
    cluster.database.target = Number(url.port);
    url.port = String(cluster.database.port);
    installation.env.DATABASE_URL = url.href;
    await Promise.all(cluster.endpoints.map((each) => cluster.startReplica(each)));
    return cluster;
  }

  client(endpoint: Endpoint, token = this.installation.env.KEYROOM_TOKEN): KeyroomClient {
    return new KeyroomClient({ url: endpoint.url, token });
  }

  watch(program: Program): void {
    void program.ended.then(() => program.stopped || this.incidents.push(program.exitReport));
  }

  async killReplicas(endpoints: readonly Endpoint[], downMs: number): Promise<void> {
    for (const { relay } of endpoints) relay.target = undefined;
    await Promise.all(endpoints.map(async ({ program }) => program?.stop('SIGKILL')));
    await sleep(downMs);
    await Promise.all(endpoints.map((endpoint) => this.startReplica(endpoint)));
  }

  async restartPostgres(how: 'cleanly' | 'crash', downMs: number): Promise<void> {
    this.database.target = undefined;
    await this.installation.stopPostgres(how);
    await sleep(downMs);
    this.database.target = portOf(await this.installation.startPostgres());
  }

  /** The exit status of each replica after SIGTERM, or undefined if it hangs. */
  stop(): Promise<unknown[]> {
    return Promise.all(this.endpoints.map(({ program }) => Promise.race([program?.stop(), sleep(30_000)])));
  }

  private async startReplica(endpoint: Endpoint): Promise<void> {
    const { url } = await this.installation.serve((program) => {
      this.watch((endpoint.program = program));
      createInterface(program.child.stderr).on('line', (line) => {
        if (line.includes('"msg":"request failed"')) this.incidents.push(line);
      });
    });
    endpoint.relay.target = portOf(url);
  }
}
