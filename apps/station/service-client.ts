import { ApiError, KeyroomClient, type AnswerOf, type ClientOptions, type RequestOf, type RouteName } from '#api';
import { runError, StationError } from './error.js';
import type { Emit } from './events.js';
import { pause } from './pause.js';

export interface ServiceOptions extends Omit<ClientOptions, 'url'> {
  /** One address, or those of several replicas: the station moves on to the next when one fails. */
  url: string | string[];
  /** Asked while the line is paused, so that it can go on under a new login. */
  currentToken?: () => Promise<string | undefined>;
}

const REQUEST_MS = 30_000;
const QUICK_MS = 3000;
const LONGEST_PAUSE_MS = 2000;

const isUnavailable = (error: unknown): error is ApiError =>
  error instanceof ApiError && ([0, 408, 429].includes(error.status) || error.status >= 500 || error.code === 'sealed');

/** The station's calls to the service. Each is safe to repeat, so it is retried, across replicas, until answered. */
export class ServiceClient {
  private readonly replicas: string[];
  private readonly credentials: Omit<ClientOptions, 'url'>;
  private readonly currentToken: ServiceOptions['currentToken'];
  private current = 0;
  private unavailable = false;

  constructor(
    { url: given, currentToken, ...credentials }: ServiceOptions,
    private readonly maxWaitMs: number,
    private readonly emit: Emit,
    private readonly stop: AbortSignal,
  ) {
    const urls = [given].flat();
    if (urls.length === 0 || !urls.every((url) => /^https?:\/\//i.test(url) && URL.canParse(url))) {
      throw new StationError('bad_option', "The service's address must be an http:// or https:// URL.");
    }
    this.replicas = urls;
    this.credentials = credentials;
    this.currentToken = currentToken;
  }

  /** True if there is a new token, which is used from now on. */
  async renewToken(): Promise<boolean> {
    const token = await this.currentToken?.().catch(() => undefined);
    if (token === undefined || token === this.credentials.token) return false;
    this.credentials.token = token;
    return true;
  }

  /** One quick try, for a call that no reader waits for. After a failure the next call goes to another replica. */
  async tryOnce<Name extends RouteName>(name: Name, input: RequestOf<Name>): Promise<AnswerOf<Name>> {
    const at = this.current;
    try {
      return await this.callReplica(at, name, input, QUICK_MS);
    } catch (error) {
      if (isUnavailable(error) && this.current === at) this.current = (at + 1) % this.replicas.length;
      throw error;
    }
  }

  /** Fails at once if no replica is there, or the token is refused. One that is only sealed or busy is waited for. */
  async check(): Promise<void> {
    const attempts = this.replicas.map(async (_, at) => {
      await this.callReplica(at, 'whoAmI', {}, QUICK_MS).catch((error: unknown) => {
        if (!isUnavailable(error) || error.status === 0) throw error;
      });
      return at;
    });
    this.current = await Promise.any(attempts).catch(({ errors }: { errors: Error[] }) => {
      const refusal = errors.find((error) => !isUnavailable(error));
      const causes = errors.map(({ message }) => message).join(' ');
      throw refusal ?? new StationError('service_unreachable', `${causes} Start it, or check KEYROOM_URL.`);
    });
  }

  /** Once the station is stopping, each replica gets one quick try. */
  async call<Name extends RouteName>(name: Name, input: RequestOf<Name>): Promise<AnswerOf<Name>> {
    const deadline = performance.now() + this.maxWaitMs;
    let triesLeft = this.replicas.length;
    for (let failures = 1; ; failures++) {
      const at = this.current;
      try {
        const answer = await this.callReplica(at, name, input, this.stop.aborted ? QUICK_MS : REQUEST_MS);
        if (this.unavailable) this.emit({ type: 'service', state: 'back', message: 'The service is back.' });
        this.unavailable = false;
        return answer;
      } catch (error) {
        if (!isUnavailable(error)) throw error;
        if (this.current === at) this.current = (at + 1) % this.replicas.length;
        if (this.stop.aborted && --triesLeft === 0) throw runError('stopped');
        if (failures % this.replicas.length !== 0) continue;

        const left = deadline - performance.now();
        if (left <= 0) throw new StationError('service_unreachable', `${error.message} Run again when it is back.`);
        if (!this.unavailable)
          this.emit({ type: 'service', state: 'away', message: `${error.message} Waiting for it.` });
        this.unavailable = true;
        const backOff = Math.min(LONGEST_PAUSE_MS, 50 * 2 ** (failures / this.replicas.length));
        const retryAfterMs = Math.min(REQUEST_MS, 1000 * (error.retryAfterSeconds ?? 0));
        await pause(Math.min(left, Math.max(retryAfterMs, backOff) * (1 + Math.random() / 4)), this.stop);
      }
    }
  }

  private async callReplica<Name extends RouteName>(at: number, name: Name, input: RequestOf<Name>, timeoutMs: number) {
    const url = this.replicas[at];
    if (url === undefined) throw new RangeError('There is no such replica.');
    const request = new AbortController();
    const giveUp = () => {
      const detail = `The service at ${url} did not answer in time.`;
      request.abort(new ApiError({ type: 'about:blank', title: 'No answer', status: 0, code: 'unreachable', detail }));
    };
    let timer = setTimeout(giveUp, timeoutMs);
    const shortenTimeout = () => {
      clearTimeout(timer);
      timer = setTimeout(giveUp, QUICK_MS);
    };
    this.stop.addEventListener('abort', shortenTimeout);
    try {
      return await new KeyroomClient({ url, ...this.credentials }).call(name, input, { signal: request.signal });
    } finally {
      clearTimeout(timer);
      this.stop.removeEventListener('abort', shortenTimeout);
    }
  }
}
