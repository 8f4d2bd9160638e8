import { X509Certificate } from 'node:crypto';
import { Agent, fetch, type RequestInit as UndiciInit } from 'undici';
import { KeyroomClient, type AnswerOf, type ClientOptions, type RequestOf, type RouteName } from '#api';
import { codeOf, Failure } from '../io/failure.js';
import { readInput } from '../io/files.js';
import { note } from '../io/output.js';
import { fromEnvironment } from '../io/prompts.js';
import { savedLogin, savedStation } from './saved.js';

export interface Target {
  url: string;
  token?: string;
  /** PEM: trusted instead of the system's roots. */
  ca?: string;
  station?: { key: string; certificate: string };
}

interface ConnectOptions {
  /** For a public route: sends no token. */
  anonymous?: boolean;
  /** Presents the station's certificate, if this machine is enrolled. */
  asStation?: boolean;
  /** Waits for an answer however long it takes. */
  noTimeout?: boolean;
}

function checkUrl(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password || url.search || url.hash) {
    throw new Failure('bad_url', 'KEYROOM_URL must be an address such as https://127.0.0.1:8420.');
  }
  if (url.protocol === 'http:' && !/^(localhost|127\.[\d.]+|\[::1\])$/.test(url.hostname)) {
    note(`Warning: ${url.origin} is plain HTTP, so anyone on the network can read what is sent.`);
  }
  return url.href.replace(/\/+$/, '');
}

async function readCa(path: string): Promise<string> {
  const bytes = await readInput(path, 1024 * 1024);
  try {
    const first = new X509Certificate(bytes);
    return bytes.includes('-----BEGIN') ? bytes.toString() : first.toString();
  } catch {
    throw new Failure('bad_ca_file', `KEYROOM_CA_FILE names ${path}, which holds no certificate.`);
  }
}

/** The environment comes first. What is saved is used only for the address that it was saved for. */
export async function findTarget({ anonymous, asStation }: ConnectOptions = {}): Promise<Target> {
  const { KEYROOM_URL, KEYROOM_CA_FILE } = process.env;
  const [anyLogin, anyStation] = await Promise.all([savedLogin.read(), savedStation.read()]);
  const local = `${KEYROOM_CA_FILE ? 'https' : 'http'}://127.0.0.1:8420`;
  const url = checkUrl(KEYROOM_URL?.trim() || (anyLogin?.url ?? anyStation?.url ?? local));
  const login = anyLogin?.url === url ? anyLogin : undefined;
  const station = anyStation?.url === url ? anyStation : undefined;

  const token = anonymous ? undefined : ((await fromEnvironment('KEYROOM_TOKEN')) ?? login?.token);
  if (token !== undefined && !/^[!-~]{1,1000}$/.test(token)) {
    throw new Failure(
      'bad_token',
      'KEYROOM_TOKEN is not a token: it contains spaces or other characters that tokens never have.',
    );
  }
  const ca = KEYROOM_CA_FILE ? await readCa(KEYROOM_CA_FILE) : (login?.ca ?? station?.ca);
  return { url, token, ca, station: asStation ? station : undefined };
}

/** Adds advice to network errors whose messages give none. */
function withAdvice(error: unknown, url: string): unknown {
  const cause = error instanceof Error ? error.cause : undefined;
  if (!(cause instanceof Error)) return error;
  const code = codeOf(cause) ?? '';
  if (code === 'ECONNREFUSED') cause.message = 'connection refused: start it with `keyroom serve`, or set KEYROOM_URL';
  else if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') cause.message = 'its certificate is for another host name';
  else if (/SELF_SIGNED|UNABLE_TO_|CERT_SIGNATURE/.test(code)) {
    cause.message = "its certificate is not trusted: set KEYROOM_CA_FILE to the installation's CA certificate";
  } else if (/WRONG_VERSION|PACKET_LENGTH/.test(code)) cause.message = 'it does not speak TLS: try http://';
  else if (code === 'UND_ERR_SOCKET' && url.startsWith('http:')) {
    cause.message = 'it closed the connection; a production service needs https://';
  }
  return error;
}

export function clientOptions({ url, token, ca, station }: Target, { noTimeout }: ConnectOptions = {}): ClientOptions {
  const timeout = noTimeout ? 0 : 120_000;
  const dispatcher = new Agent({
    connect: { ca, key: station?.key, cert: station?.certificate },
    headersTimeout: timeout,
    bodyTimeout: timeout,
  });
  const send = (address: string, init: RequestInit) =>
    fetch(address, { ...(init as UndiciInit), dispatcher }).catch((error: unknown) => {
      throw withAdvice(error, url);
    });
  return { url, token, fetch: send };
}

export const clientFor = (target: Target, options?: ConnectOptions) =>
  new KeyroomClient(clientOptions(target, options));

export async function connect(options: ConnectOptions = {}): Promise<KeyroomClient> {
  return clientFor(await findTarget(options), options);
}

let shared: Promise<KeyroomClient> | undefined;

/** Calls one route as the current user. */
export async function call<Name extends RouteName>(name: Name, input: RequestOf<Name>): Promise<AnswerOf<Name>> {
  return (await (shared ??= connect())).call(name, input);
}
