import { fork, type ChildProcess } from 'node:child_process';
import { createRequire } from 'node:module';
import { unavailable, type Problem } from '../../problem.js';
import type { Pkcs11Settings } from '../../settings/settings.js';
import { second } from '../../time.js';
import { TokenError } from './cryptoki.js';

/** A method of pkcs11js, and its arguments. */
export type Call = [string, ...unknown[]];

export interface Request {
  id: number;
  calls: Call[];
}

export type Reply =
  | { id: number; results: unknown[] }
  | { id: number; failure: { call: string; message: string; returnCode?: string; number: number } };

interface Pending {
  resolve: (results: unknown[]) => void;
  reject: (error: Error) => void;
  timer: NodeJS.Timeout;
}

/**
 * A PKCS#11 module in a process of its own. Most of its functions block their thread and none can be cancelled, so
 * this is the only way to enforce a deadline. A module that crashes also leaves the service running.
 */
export class ModuleProcess {
  /** Why the process takes no more calls. */
  ended: Problem | undefined;

  private readonly child: ChildProcess;
  private readonly exited: Promise<void>;
  private readonly pending = new Map<number, Pending>();
  private sent = 0;

  constructor(private readonly settings: Pick<Pkcs11Settings, 'token' | 'sessions'>) {
    const inherited = Object.entries(process.env).filter(
      ([name]) => !/^(KEYROOM_|DATABASE_URL|NODE_OPTIONS)/.test(name),
    );
    this.child = fork(createRequire(import.meta.url).resolve('#kms/custody/pkcs11/module-host'), {
      env: { ...Object.fromEntries(inherited), UV_THREADPOOL_SIZE: String(settings.sessions) },
      execArgv: [],
      serialization: 'advanced',
      stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
    });
    this.child.on('message', (reply: Reply) => this.receive(reply));
    this.exited = new Promise((resolve) => {
      const gone = (cause: string) => {
        this.end(unavailable('hsm_unavailable', `The module of the token "${settings.token}" stopped (${cause}).`));
        resolve();
      };
      this.child.on('exit', (status, signal) => gone(signal ?? `status ${status}`));
      this.child.on('error', (error: NodeJS.ErrnoException) => gone(error.code ?? error.message));
    });
    // The timer of a call in progress keeps this process alive. An idle module does not.
    this.child.unref();
    this.child.channel?.unref();
  }

  /** Makes the calls in order, up to the first that fails. If they take longer than `timeout`, the process is ended. */
  send(calls: Call[], timeout: number): Promise<unknown[]> {
    if (this.ended) return Promise.reject(this.ended);
    const id = ++this.sent;
    return new Promise((resolve, reject) => {
      this.child.send({ id, calls } satisfies Request, () => undefined);
      // If it was this process that stalled, the reply is waiting, and is read before the next immediate.
      const timer = setTimeout(() => setImmediate(() => this.expire(id, timeout)), timeout);
      this.pending.set(id, { resolve, reject, timer });
    });
  }

  /** Lets the module close its sessions, if it does so promptly. */
  async close(): Promise<void> {
    await this.send([['C_Finalize']], 2 * second).catch(() => undefined);
    this.end(unavailable('hsm_unavailable', `The connection to the token "${this.settings.token}" was closed.`));
    this.child.ref();
    await this.exited;
  }

  private receive(reply: Reply): void {
    const pending = this.pending.get(reply.id);
    if (!pending) return;
    this.pending.delete(reply.id);
    clearTimeout(pending.timer);
    if ('results' in reply) return pending.resolve(reply.results);
    const { call, message, returnCode, number } = reply.failure;
    pending.reject(returnCode ? new TokenError(call, returnCode, number) : new Error(`${call}: ${message}`));
  }

  private expire(id: number, timeout: number): void {
    if (!this.pending.has(id)) return;
    this.end(unavailable('hsm_timeout', `The token "${this.settings.token}" did not answer in ${timeout / second} s.`));
  }

  private end(cause: Problem): void {
    this.ended ??= cause;
    this.child.kill('SIGKILL');
    for (const { reject, timer } of this.pending.values()) {
      clearTimeout(timer);
      reject(this.ended);
    }
    this.pending.clear();
  }
}
