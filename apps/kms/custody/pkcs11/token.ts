import { setTimeout as sleep } from 'node:timers/promises';
import type { TokenInfo } from 'pkcs11js';
import { Problem, unavailable } from '../../problem.js';
import type { Pkcs11Settings } from '../../settings/settings.js';
import { minute, second } from '../../time.js';
import { loadCryptoki, returnCode, TokenError, tolerate } from './cryptoki.js';
import { ModuleProcess, type Call } from './module-process.js';
import { guardedLogin } from './pin-guard.js';
import { Session, type Connection } from './session.js';

/** What a token says about itself. */
export interface TokenIdentity {
  label: string;
  maker: string;
  model: string;
  serial: string;
}

export interface LoginOptions {
  /** Sends the PIN even if it was refused before, or is the token's last try. */
  retryPin?: boolean;
  /** Runs a login while no other replica does, so that each sees what the one before did to the token's count. */
  inTurn?: (login: () => Promise<void>) => Promise<void>;
}

/** Other tokens may be software too: PKCS#11 gives no way to be sure. */
export const isSoftHsm = ({ maker, model }: Pick<TokenIdentity, 'maker' | 'model'>) =>
  /softhsm/i.test(`${maker} ${model}`);

/** After these, only a new login helps. After any other error, the session is asked whether it is still logged in. */
export const sessionLost = [
  'CKR_CRYPTOKI_NOT_INITIALIZED',
  'CKR_DEVICE_REMOVED',
  'CKR_OPERATION_ACTIVE',
  'CKR_SESSION_CLOSED',
  'CKR_SESSION_HANDLE_INVALID',
  'CKR_TOKEN_NOT_PRESENT',
  'CKR_USER_NOT_LOGGED_IN',
];
const staleHandle = ['CKR_KEY_HANDLE_INVALID', 'CKR_OBJECT_HANDLE_INVALID'];

/** Starting a module, and its first contact with a token on the network, take longer than a call. */
const startTimeout = 30 * second;
const pauseAfterFailure = second / 4;

/** The standard pads a token's fields with spaces, and some modules use zeros. */
const unpadded = (field: string) => field.replace(/\p{C}/gu, ' ').trim();

/** A PIN that was refused is not sent again by this process, whichever `Token` has these settings. */
const refusals = new WeakMap<Pkcs11Settings, Problem>();

interface Pool {
  module: ModuleProcess;
  since: number;
  idle: Session[];
  /** Each is given a session, or nothing when the pool has been given up. */
  waiting: ((session?: Session) => void)[];
}

/** A logged-in token with a pool of sessions. It may leave and return. */
export class Token {
  readonly ck = loadCryptoki();

  private pool: Pool | undefined;
  private connecting: Promise<Pool> | undefined;
  private readonly modules = new Set<ModuleProcess>();
  private readonly ways = new Map<string, string>();
  private failedAt = 0;
  private lastSeen: TokenIdentity | undefined;
  private final: Problem | undefined;

  constructor(
    private readonly settings: Pkcs11Settings,
    private readonly options: LoginOptions = {},
  ) {}

  /** As of the last connection, so it is known while the token is away. */
  get identity(): TokenIdentity {
    if (this.lastSeen) return this.lastSeen;
    throw unavailable('hsm_unavailable', `The token "${this.settings.token}" has not been reached.`);
  }

  /** Runs `work` alone in a session. If the session or a key's handle turns out to be stale, it runs once more. */
  async use<T>(work: (session: Session) => Promise<T>): Promise<T> {
    for (let attempt = 1; ; attempt++) {
      const { pool, session } = await this.acquire();
      try {
        return await work(session);
      } catch (error) {
        if (!(await this.recover(pool, session, error)) || attempt === 2) throw this.problem(error);
      } finally {
        const next = pool.waiting.shift();
        if (next) next(session);
        else pool.idle.push(session);
      }
    }
  }

  /** For a module that fails while it claims to be logged in: starts it afresh, at most once a minute. */
  restart(): void {
    if (this.pool && Date.now() - this.pool.since > minute) this.giveUp(this.pool);
  }

  /** Ends the connection, so that the next use shows what the token has really kept. */
  async disconnect(): Promise<void> {
    if (this.pool) this.giveUp(this.pool);
    await Promise.all([...this.modules].map((module) => module.close()));
  }

  close(): Promise<void> {
    this.final = unavailable('hsm_unavailable', 'The service is stopping.');
    return this.disconnect();
  }

  private async acquire(): Promise<{ pool: Pool; session: Session }> {
    for (;;) {
      if (this.final) throw this.final;
      if (this.pool?.module.ended) this.giveUp(this.pool);
      const pool =
        this.pool ?? (await (this.connecting ??= this.connect().finally(() => (this.connecting = undefined))));
      if (pool !== this.pool) continue;
      const session = pool.idle.pop() ?? (await new Promise<Session | undefined>((wake) => pool.waiting.push(wake)));
      if (session) return { pool, session };
      // Those in the queue would each wait as long again.
      if (pool.module.ended?.code === 'hsm_timeout') throw pool.module.ended;
    }
  }

  /** Says whether another attempt could succeed. */
  private async recover(pool: Pool, session: Session, error: unknown): Promise<boolean> {
    const code = returnCode(error);
    if (sessionLost.includes(code) || !(await session.loggedIn())) {
      this.giveUp(pool);
      return pool.module.ended?.code !== 'hsm_timeout';
    }
    if (!staleHandle.includes(code)) return false;
    session.connection.objects.clear();
    return true;
  }

  private giveUp(pool: Pool): void {
    if (this.pool !== pool) return;
    this.pool = undefined;
    for (const wake of pool.waiting.splice(0)) wake();
    void this.stop(pool.module);
  }

  private async stop(module: ModuleProcess): Promise<void> {
    await module.close();
    this.modules.delete(module);
  }

  private async connect(): Promise<Pool> {
    if (Date.now() - this.failedAt < pauseAfterFailure) await sleep(pauseAfterFailure);
    const refusal = this.final ?? (this.options.retryPin ? undefined : refusals.get(this.settings));
    if (refusal) throw refusal;
    const module = new ModuleProcess(this.settings);
    this.modules.add(module);
    try {
      return (this.pool = { module, since: Date.now(), idle: await this.logIn(module), waiting: [] });
    } catch (error) {
      await this.stop(module);
      this.failedAt = Date.now();
      if (error instanceof Problem && error.code === 'hsm_pin_refused') refusals.set(this.settings, error);
      throw this.problem(error);
    }
  }

  private async logIn(module: ModuleProcess): Promise<Session[]> {
    const { ck, settings, options, ways } = this;
    const call = async <T>(...made: Call) =>
      (await module.send([made], Math.max(settings.timeout, startTimeout)))[0] as T;
    await call('load', settings.module).catch((error: unknown) => {
      if (error instanceof Problem) throw error;
      throw unavailable('hsm_unavailable', `Cannot load the PKCS#11 module ${settings.module}.`);
    });
    // Without the flag the module assumes one thread. pkcs11js drops the string's last byte, hence the space.
    const parameters = settings.init === undefined ? {} : { libraryParameters: `${settings.init} ` };
    await call('C_Initialize', { flags: ck.CKF_OS_LOCKING_OK, ...parameters });

    const present = [];
    for (const slot of await call<Buffer[]>('C_GetSlotList', true)) {
      // Another slot's token may be faulty or foreign.
      const info = await call<TokenInfo>('C_GetTokenInfo', slot).catch(tolerate('CKR_TOKEN_NOT_RECOGNIZED'));
      if (info) present.push({ slot, info, label: unpadded(info.label) });
    }
    const found = present.find(({ label }) => label === settings.token);
    if (!found) {
      const others = present.flatMap(({ label }) => (label ? [`"${label}"`] : [])).join(', ');
      const hint = others && ` The module has ${others}.`;
      throw unavailable('hsm_unavailable', `No token labelled "${settings.token}" is present.${hint}`);
    }

    const { slot, info, label } = found;
    const open = () => call<Buffer>('C_OpenSession', slot, ck.CKF_SERIAL_SESSION | ck.CKF_RW_SESSION);
    const handles = [await open()];
    const send = () =>
      call('C_Login', handles[0], ck.CKU_USER, settings.pin).catch(tolerate('CKR_USER_ALREADY_LOGGED_IN'));
    const login = async () => guardedLogin(settings, await call('C_GetTokenInfo', slot), send, options.retryPin);
    await (options.inTurn ? options.inTurn(login) : login());
    while (handles.length < settings.sessions) {
      const handle = await open().catch(tolerate('CKR_SESSION_COUNT'));
      if (!handle) break;
      handles.push(handle);
    }
    this.lastSeen = {
      label,
      maker: unpadded(info.manufacturerID),
      model: unpadded(info.model),
      serial: unpadded(info.serialNumber),
    };
    const connection: Connection = { ck, settings, module, slot, objects: new Map(), ways };
    return handles.map((handle) => new Session(connection, handle));
  }

  private problem(error: unknown): unknown {
    if (!(error instanceof TokenError)) return error;
    return unavailable('hsm_unavailable', `The token "${this.settings.token}" failed with ${error.message}.`);
  }
}
