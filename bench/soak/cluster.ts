import { randomUUID } from 'node:crypto';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { KeyroomClient } from '#api';
import type { Installation } from '../rig/installation.js';
import { until, type Program } from '../rig/program.js';
import { Relay } from '../rig/relay.js';
import { copyAsStandby, makeSynchronous, promote } from './standby.js';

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
  /** For each kind of silent fault, the most seconds until every replica that was running committed a change. */
  readonly recoveries: Record<string, number> = {};

  private constructor(
    readonly installation: Installation,
    /** The two hosts of DATABASE_URL. They swap places at each failover. */
    private hosts: { primary: Relay; standby: Relay },
    /** Of the primary itself, not of its relay. */
    private primaryUrl: string,
    readonly endpoints: readonly [Endpoint, Endpoint],
  ) {}

  static async start(installation: Installation): Promise<Cluster> {
    const endpoint = async (): Promise<Endpoint> => {
      const relay = await Relay.open();
      return { relay, url: `http://127.0.0.1:${relay.port}` };
    };
    const url = installation.env.DATABASE_URL ?? '';
    const [primary, standby] = [await Relay.open(), await Relay.open()];
    const cluster = new Cluster(installation, { primary, standby }, url, [await endpoint(), await endpoint()]);
    primary.target = portOf(url);
    installation.env.DATABASE_URL = url.replace(/:\d+\//, `:${primary.port},127.0.0.1:${standby.port}/`);
    await Promise.all(cluster.endpoints.map((each) => cluster.startReplica(each)));
    return cluster;
  }

  get database(): Relay {
    return this.hosts.primary;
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
    this.primaryUrl = await this.installation.startPostgres();
    this.database.target = portOf(this.primaryUrl);
  }

  /** Stops a replica's process until the other has committed a change, and for long enough to be taken for frozen. */
  async freeze(frozen: Endpoint): Promise<void> {
    frozen.program?.child.kill('SIGSTOP');
    const others = this.endpoints.filter((each) => each !== frozen);
    await Promise.all([this.timeRecovery('replica frozen', others), sleep(5000)]).finally(() =>
      frozen.program?.child.kill('SIGCONT'),
    );
  }

  silenceDatabase(): Promise<void> {
    this.database.silence();
    return this.timeRecovery('links to PostgreSQL silenced');
  }

  /** Adds a synchronous standby, and gives the way to fail over to it: the primary falls silent, then dies. */
  async prepareFailover(): Promise<() => Promise<void>> {
    const { primary, standby } = this.hosts;
    const url = await this.installation.startStandby((from, to) => copyAsStandby(this.primaryUrl, from, to));
    standby.cut();
    Object.assign(standby, { target: portOf(url), deaf: false });
    await makeSynchronous(this.primaryUrl);
    return async () => {
      primary.deaf = true;
      primary.silence();
      await this.installation.losePrimary();
      await promote(url);
      [this.hosts, this.primaryUrl] = [{ primary: standby, standby: primary }, url];
      await this.timeRecovery('failed over to a standby');
    };
  }

  private async timeRecovery(fault: string, endpoints: readonly Endpoint[] = this.endpoints): Promise<void> {
    const started = performance.now();
    const commits = (endpoint: Endpoint) => () =>
      this.client(endpoint)
        .call('createToken', { name: randomUUID(), roles: ['auditor'] })
        .catch(() => undefined);
    await Promise.all(endpoints.map((each) => until(`a commit after: ${fault}`, commits(each), 120_000, 200)));
    const seconds = Math.round((performance.now() - started) / 100) / 10;
    this.recoveries[fault] = Math.max(seconds, this.recoveries[fault] ?? 0);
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
