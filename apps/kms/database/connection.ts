/**
 * A connection that can say how long it has waited. Like statements.ts, this uses what pg does not document: its socket,
 * and `readyForQuery`.
 */
import type { Socket } from 'node:net';
import pg from 'pg';
import type { Host } from './hosts.js';

/** PostgreSQL's own code for a connection that has failed. */
export const connectionFailure = (message: string) => Object.assign(new Error(message), { code: '08006' });

/** The server's own deadlines. One that the operator has set, in the URL or for the role, is kept. */
const deadlines = { statement_timeout: '10min', lock_timeout: '1min', idle_in_transaction_session_timeout: '10min' };

/** Lifts the deadlines to the end of the transaction, for work whose time grows with the data. */
export const allowLongWork = Object.keys(deadlines)
  .map((name) => `SET LOCAL ${name} = '24h'`)
  .join('; ');

export const writableColumn = `current_setting('transaction_read_only') = 'off' AS writable`;

/** A statement, since poolers refuse most settings as start-up parameters. */
const setUp = `SELECT ${writableColumn}, ${Object.entries(deadlines)
  .map(([name, value]) => `CASE current_setting('${name}') WHEN '0' THEN set_config('${name}', '${value}', false) END`)
  .join()}`;

export class Connection extends pg.Client {
  declare readonly readyForQuery: boolean | undefined;
  /** Set once it is open, and known to be writable. */
  server: Host | undefined;
  /** Ticks for which it has been opening, or has waited for an answer and received nothing. */
  waited = 0;
  /** Ticks since it last received anything. */
  quiet = 0;
  /** What the server was last seen to be doing with it during this wait, and how many times in a row. */
  seen: { doing: string; times: number } | undefined;
  private bytesRead = 0;
  private ending = false;

  constructor(
    readonly name: string,
    config: pg.ClientConfig,
  ) {
    super({ ...config, application_name: name, keepAlive: true });
    // Its statements fail with the same error.
    this.on('error', () => undefined);
  }

  get socket(): Socket {
    return this.connection.stream as Socket;
  }

  async open(server: Host, searchPath?: string): Promise<void> {
    if (this.socket.destroyed) throw connectionFailure('no answer');
    Object.assign(this, server);
    try {
      await super.connect();
      const path = searchPath ? `, set_config('search_path', '${searchPath}', false)` : '';
      const { rows } = await this.query<{ writable: boolean }>(setUp + path);
      if (!rows[0]?.writable) throw Object.assign(new Error('the database is read-only'), { code: '25006' });
    } catch (error) {
      this.socket.destroy();
      throw error;
    }
    this.server = server;
    this.waited = 0;
  }

  tick(): void {
    const { bytesRead } = this.socket;
    const heard = bytesRead !== this.bytesRead;
    this.bytesRead = bytesRead;
    this.quiet = heard ? 0 : this.quiet + 1;
    if (!this.server || (!heard && (this.ending || !this.readyForQuery))) this.waited++;
    else [this.waited, this.seen] = [0, undefined];
  }

  /** Gives an unused connection something to wait for, so that its silence is found before a request meets it. */
  ping(): void {
    if (!this.server || this.ending || !this.readyForQuery || this.getTransactionStatus() !== 'I') return;
    this.query('').catch(() => undefined);
  }

  /** Fails every statement that is waiting. */
  drop(reason: string): void {
    this.socket.destroy(this.connection.stream.listenerCount('error') > 0 ? connectionFailure(reason) : undefined);
  }

  override end(): Promise<void>;
  override end(callback: (error: Error) => void): void;
  override end(callback?: (error: Error) => void): Promise<void> | void {
    this.ending = true;
    return callback ? super.end(callback) : super.end();
  }
}
