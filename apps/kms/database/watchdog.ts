/**
 * Ends waits on a database, a connection or another replica that has gone silent. A plain timeout could not tell these
 * from long work, so one more connection asks the server what each waiting connection is doing. Its steady statements
 * are also the heartbeat by which other replicas know that this process lives.
 *
 * Time is counted in ticks of a timer. A process that is starved or suspended counts none, and so blames nobody else.
 */
import { randomBytes } from 'node:crypto';
import type pg from 'pg';
import type { Log } from '../log.js';
import { Connection, connectionFailure, writableColumn } from './connection.js';
import type { DatabaseAddress, Host } from './hosts.js';
import { endSessions, readSessions, silentBlockers, type Session } from './sessions.js';

const tickMs = 500;
const ticks = (seconds: number) => (seconds * 1000) / tickMs;

const limits = {
  /** Before the server is asked about a wait. */
  inspect: ticks(1),
  ping: ticks(4),
  heartbeat: ticks(3),
  open: ticks(10),
  /** For each host, when looking again for the primary. */
  reopen: ticks(4),
  /** Both ends wait for each other. */
  lost: ticks(2.5),
  commit: ticks(30),
  /** A commit or the trail's lock has waited so long that the replica is not ready. */
  stalled: ticks(5),
  /** The server cannot be asked, and no connection hears from it. */
  dead: ticks(8),
  /** The server cannot be asked, but other connections hear from it. */
  unexplained: ticks(60),
};
/** A large statement is given time to travel, at this rate. */
const bytesPerTick = 512 * 1024;

/** How long a process that holds up others may go without a heartbeat. A start holds up no payment, so it waits longer. */
const frozenSeconds = { serving: 3, starting: 30 };

type Connected = (error: Error | null) => void;

export class Watchdog {
  /** How many calls are waiting for another replica's start-up work. */
  starting = 0;
  private readonly process = randomBytes(6).toString('hex');
  private readonly connections = new Set<Connection>();
  private readonly timer = setInterval(() => this.tick(), tickMs).unref();
  private made = 0;
  private monitor: Connection | undefined;
  private primary: Host | undefined;
  private search: Promise<Host> | undefined;
  private checking = false;
  private closed = false;
  /** Set when a connection is given up: its session may live on, with its locks. */
  private mayHaveOrphans = false;
  private suspects = new Set<string>();
  /** Why the last search found no primary. */
  private outage: string | undefined;

  constructor(
    private readonly address: DatabaseAddress,
    private readonly log: Log,
  ) {}

  get down(): boolean {
    return this.outage !== undefined;
  }

  /** Why nothing can be committed now, if that is so. */
  get obstacle(): string | undefined {
    if (this.outage !== undefined || (this.monitor?.waited ?? 0) >= limits.heartbeat) return 'has no writable primary';
    const stalled = (doing: Session['doing']) =>
      [...this.connections].some(({ seen }) => seen?.doing === doing && seen.times >= limits.stalled);
    if (stalled('commit')) return 'is not completing commits';
    return stalled('trail') ? "has a session that keeps the trail's lock" : undefined;
  }

  /** The class for a pool's connections. Each goes to the primary of the moment, and is watched. */
  clientClass({ pipeline = false, searchPath }: { pipeline?: boolean; searchPath?: string }): new () => pg.Client {
    const config = { connectionString: this.address.connectionString, pipeline };
    const nextName = () => this.nextName();
    const open = async (connection: Connection) => {
      const primary = await this.findPrimary();
      this.connections.add(connection);
      await connection.open(primary, searchPath).catch((error: unknown) => {
        // A setting of the database or the role reaches only new sessions.
        if ((error as pg.DatabaseError).code === '25006') this.monitor?.drop('The database is read-only.');
        throw error;
      });
    };
    return class extends Connection {
      constructor() {
        super(nextName(), config);
      }

      override connect(): Promise<pg.Client>;
      override connect(callback: Connected): void;
      override connect(callback?: Connected): Promise<pg.Client> | void {
        if (!callback) return open(this).then(() => this);
        open(this).then(() => callback(null), callback);
      }
    };
  }

  async findPrimary(): Promise<Host> {
    if (this.closed) throw connectionFailure('The service is stopping.');
    if (this.monitor?.server && !this.monitor.socket.destroyed) return this.monitor.server;
    return (this.search ??= this.searchHosts().finally(() => (this.search = undefined)));
  }

  /** Drops whatever is still open. */
  async close(): Promise<void> {
    this.closed = true;
    await this.monitor?.end();
    clearInterval(this.timer);
    for (const connection of this.connections) connection.drop('The service is stopping.');
  }

  private nextName(): string {
    return `${this.address.applicationName} ${this.process}/${++this.made}`;
  }

  /** Tries all hosts at once, and takes the first writable one in the URL's order. The last primary goes first. */
  private async searchHosts(): Promise<Host> {
    const { hosts, connectionString } = this.address;
    const last = this.primary;
    const attempts = (last ? [last, ...hosts.filter((host) => host !== last)] : hosts).map((host) => {
      const connection = new Connection(this.nextName(), { connectionString });
      this.connections.add(connection);
      // A dead host must not delay a failover. A lone host that may only be slow gets the full time on later tries.
      if (last && (hosts.length > 1 || !this.down)) connection.waited = limits.open - limits.reopen;
      const failure = connection.open(host).catch((error: NodeJS.ErrnoException) => error.message || `${error.code}`);
      return { host, connection, failure };
    });
    const causes = new Set<string>();
    for (const { host, connection, failure } of attempts) {
      const cause = await failure;
      if (cause !== undefined) {
        causes.add(cause);
        continue;
      }
      for (const other of attempts) if (other.host !== host) other.connection.drop('Another host is the primary.');
      for (const other of this.connections) if (other.server && other.server !== host) other.drop('The primary moved.');
      if (last && (this.down || host !== last)) this.log.logger.warn(host, 'the database is available');
      [this.monitor, this.primary, this.outage, this.mayHaveOrphans] = [connection, host, undefined, Boolean(last)];
      return host;
    }
    const cause = [...causes].join('; ');
    if (last && !this.down && !this.closed) this.log.logger.error({ cause }, 'the database is not available');
    this.outage = cause;
    throw connectionFailure(cause);
  }

  private tick(): void {
    for (const connection of this.connections) {
      if (!connection.socket.destroyed) connection.tick();
      else this.mayHaveOrphans = this.connections.delete(connection);
    }
    const all = [...this.connections];
    const blind = this.monitor?.socket.destroyed !== false;
    const anyHeard = all.some(({ server, quiet }) => server && quiet < limits.dead);
    for (const connection of all) {
      const { server, waited, quiet } = connection;
      let limit = Infinity;
      if (!server) limit = limits.open;
      else if (connection === this.monitor) limit = limits.heartbeat + 1;
      else if (blind) limit = anyHeard ? limits.unexplained : limits.dead;
      if (waited >= limit) connection.drop('no answer');
      else if (quiet >= limits.ping) connection.ping();
    }
    if (this.checking || this.closed || !this.primary) return;
    this.checking = true;
    // A failure shows in the next tick, as a monitor that is closed.
    void this.check()
      .catch(() => undefined)
      .finally(() => (this.checking = false));
  }

  private async check(): Promise<void> {
    await this.findPrimary();
    const { monitor } = this;
    if (!monitor) return;
    const { rows } = await monitor.query<{ writable: boolean }>(`SELECT ${writableColumn}`);
    if (!rows[0]?.writable) return monitor.drop('The database is read-only.');

    const waiting = [...this.connections].filter(({ server, waited }) => server && waited >= limits.inspect);
    if (waiting.length === 0 && !this.mayHaveOrphans) return this.suspects.clear();
    this.mayHaveOrphans = false;
    const sessions = await readSessions(monitor);
    for (const connection of waiting) this.judge(connection, sessions);
    await endSessions(monitor, [...this.orphans(sessions), ...this.frozen(sessions)]);
  }

  private judge(connection: Connection, sessions: Session[]): void {
    if (connection.waited === 0) return;
    const doing = sessions.find(({ name }) => name === connection.name)?.doing ?? 'client';
    const times = connection.seen?.doing === doing ? connection.seen.times + 1 : 1;
    connection.seen = { doing, times };
    const lost =
      doing === 'client' && times >= limits.lost + Math.floor(connection.socket.writableLength / bytesPerTick);
    if (!lost && !(doing === 'commit' && times >= limits.commit)) return;
    this.log.logger.warn({ connection: connection.name, waitedFor: doing }, 'dropped a database connection');
    connection.drop('no answer');
  }

  /** This process's sessions whose connections it has given up. */
  private orphans(sessions: Session[]): Session[] {
    const open = new Set([...this.connections].filter(({ socket }) => !socket.destroyed).map(({ name }) => name));
    return sessions.filter(({ process, name }) => process === this.process && !open.has(name));
  }

  /** All of a frozen process's transactions, or the next in the queue would take over the lock. */
  private frozen(sessions: Session[]): Session[] {
    const silent = silentBlockers(sessions, frozenSeconds[this.starting > 0 ? 'starting' : 'serving']);
    // After a pause of the whole machine every process looks silent, so it must be seen twice.
    const frozen = [...silent].filter((process) => this.suspects.has(process));
    this.suspects = silent;
    for (const process of frozen) this.log.logger.warn({ process }, 'ended the transactions of a frozen replica');
    return sessions.filter((each) => frozen.includes(each.process) && (each.inTransaction || each.blocks));
  }
}
