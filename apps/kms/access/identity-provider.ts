import { Injectable, type OnApplicationShutdown } from '@nestjs/common';
import type { ClientAuth, Configuration, CustomFetch } from 'openid-client';
import { Agent, fetch, type RequestInit } from 'undici';
import { identitySubject, signOnPath, type SignOnProvider } from '#api';
import { conflict, Problem } from '../problem.js';
import { Settings } from '../settings/settings.js';
import type { SignOnSettings } from '../settings/sign-on.js';
import { fromNow, isPast, minute, second } from '../time.js';

/** What ties the provider's answer to the request that Keyroom made. */
export interface Challenge {
  state: string;
  nonce: string;
  /** PKCE's code verifier (RFC 7636). */
  verifier: string;
  begunAt: number;
}

/** A person, as the provider knows them. */
export interface ProviderIdentity {
  issuer: string;
  subject: string;
}

/** A sign-on that has come to nothing. `reason` goes on the trail. */
export class SignOnFailure extends Problem {
  constructor(
    status: number,
    code: string,
    message: string,
    readonly reason: string,
    readonly identity?: ProviderIdentity,
  ) {
    super(status, code, message);
  }
}

export const signOnRefused = (reason: string, message: string) =>
  new SignOnFailure(401, 'sign_on_failed', message, reason);

const notAccepted = (reason: string) =>
  signOnRefused(reason, `The provider's answer was not accepted (${reason}). Start again.`);

const providerUnavailable = (reason: string) =>
  new SignOnFailure(
    503,
    'provider_unavailable',
    `The sign-on provider cannot be used (${reason}). Try again, or log in with your password.`,
    reason,
  );

const metadataLifetime = 10 * minute;
/** The same as the library allows for a token's own times. */
const clockTolerance = 30 * second;

/** The company's OpenID Connect provider. Never call it inside a change, which would hold its locks while it waits. */
@Injectable()
export class IdentityProvider implements OnApplicationShutdown {
  private readonly agent: Agent;
  private discovered: { configuration: Promise<Configuration>; until: Date } | undefined;

  constructor(private readonly service: Settings) {
    this.agent = new Agent({ connect: { ca: service.signOn?.ca }, maxResponseSize: 1024 * 1024 });
  }

  onApplicationShutdown(): Promise<void> {
    return this.agent.destroy();
  }

  describe(): SignOnProvider | null {
    if (!this.service.signOn) return null;
    const { name, issuer, consoleUrl } = this.service.signOn;
    return { name, issuer, consoleUrl };
  }

  requireSettings(): SignOnSettings {
    if (this.service.signOn) return this.service.signOn;
    throw conflict('sign_on_off', 'This service has no sign-on provider. See KEYROOM_OIDC_ISSUER in docs/sign-on.md.');
  }

  /** Where to send the person's browser. */
  async authorizationUrl({ state, nonce, verifier }: Challenge): Promise<string> {
    const { consoleUrl, maxAge } = this.requireSettings();
    const [client, configuration] = await Promise.all([import('openid-client'), this.configuration()]);
    const parameters = {
      scope: 'openid',
      redirect_uri: consoleUrl + signOnPath,
      state,
      nonce,
      code_challenge: await client.calculatePKCECodeChallenge(verifier),
      code_challenge_method: 'S256',
      ...(maxAge !== undefined && { max_age: String(maxAge) }),
    };
    return client.buildAuthorizationUrl(configuration, parameters).href;
  }

  /** Exchanges the code in `response` for an ID token, and checks that token. The provider's tokens are not kept. */
  async identify(response: string, { state, nonce, verifier, begunAt }: Challenge): Promise<ProviderIdentity> {
    const { consoleUrl, issuer, maxAge } = this.requireSettings();
    const callback = Object.assign(new URL(consoleUrl + signOnPath), { search: response });
    if (callback.searchParams.get('state') !== state) {
      throw signOnRefused('wrong state', 'This answer belongs to another attempt to log in. Start again.');
    }
    const [client, configuration] = await Promise.all([import('openid-client'), this.configuration()]);
    const checks = { expectedState: state, expectedNonce: nonce, pkceCodeVerifier: verifier, idTokenExpected: true };
    const tokens = await client.authorizationCodeGrant(configuration, callback, checks).catch((error: unknown) => {
      throw outage(error) ?? refusal(error);
    });

    const claims = tokens.claims();
    if (!claims || !identitySubject.safeParse(claims.sub).success) throw notAccepted('wrong sub');
    // Counted from the start of the sign-on, as the person may take minutes to bring the answer to a terminal.
    if (maxAge !== undefined && (claims.auth_time ?? 0) * second < begunAt - maxAge * second - clockTolerance) {
      throw notAccepted('wrong auth_time');
    }
    return { issuer, subject: claims.sub };
  }

  /** Requests that come together share one call. A failure is not remembered. */
  private configuration(): Promise<Configuration> {
    if (this.discovered && !isPast(this.discovered.until)) return this.discovered.configuration;
    const configuration = this.discover().catch((error: unknown) => {
      this.discovered = undefined;
      throw outage(error) ?? providerUnavailable(`its metadata: ${faultIn(error) ?? 'not found or malformed'}`);
    });
    this.discovered = { configuration, until: fromNow(metadataLifetime) };
    return configuration;
  }

  private async discover(): Promise<Configuration> {
    const { issuer, clientId, clientSecret, timeout } = this.requireSettings();
    const client = await import('openid-client');
    const authenticate: ClientAuth = (server, ...request) => {
      const inBody = server.token_endpoint_auth_methods_supported?.includes('client_secret_post');
      return (inBody ? client.ClientSecretPost : client.ClientSecretBasic)(clientSecret)(server, ...request);
    };
    const configuration = await client.discovery(new URL(issuer), clientId, undefined, authenticate, {
      timeout,
      [client.customFetch]: this.send,
      // Without this, the library trusts TLS alone, and does not check the ID token's signature.
      execute: [client.enableNonRepudiationChecks],
    });
    const metadata = configuration.serverMetadata();
    // The library lets some providers' addresses stand for many issuers.
    if (metadata.issuer !== issuer) throw providerUnavailable('its metadata: wrong issuer');
    for (const name of ['authorization_endpoint', 'token_endpoint', 'jwks_uri'] as const) {
      const address = String(metadata[name]);
      if (!address.startsWith('https://') || !URL.canParse(address)) {
        throw providerUnavailable(`its metadata: no https ${name}`);
      }
    }
    return configuration;
  }

  /** Reads the whole answer, so that a provider which stalls half way is told apart from one that refuses. */
  private readonly send: CustomFetch = async (url, options) => {
    try {
      const answer = await fetch(url, { ...(options as RequestInit), dispatcher: this.agent });
      const body = await answer.arrayBuffer();
      if (answer.status >= 500) throw providerUnavailable(`HTTP ${answer.status}`);
      return new Response(body.byteLength > 0 ? body : null, { status: answer.status, headers: [...answer.headers] });
    } catch (error) {
      if (options.signal?.aborted) throw providerUnavailable('no answer in time');
      throw outage(error) ?? providerUnavailable(wordIn(error, 'code') ?? 'no connection');
    }
  };
}

function* causesOf(error: unknown): Generator<object> {
  let cause = error;
  for (let depth = 0; depth < 5 && typeof cause === 'object' && cause !== null; depth++) {
    yield cause;
    cause = 'cause' in cause ? cause.cause : undefined;
  }
}

const outage = (error: unknown) => [...causesOf(error)].find((cause) => cause instanceof SignOnFailure);

/** The library's errors hold whole requests, answers and tokens. Only a single word is ever taken from one. */
function wordIn(error: unknown, field: string): string | undefined {
  return [...causesOf(error)]
    .map((cause): unknown => Reflect.get(cause, field))
    .find((value): value is string => typeof value === 'string' && /^[A-Za-z_]{1,40}$/.test(value));
}

function faultIn(error: unknown): string | undefined {
  const field = wordIn(error, 'claim') ?? wordIn(error, 'attribute');
  return field && `wrong ${field}`;
}

function refusal(error: unknown): SignOnFailure {
  const code = wordIn(error, 'error');
  if (code === 'invalid_client') return providerUnavailable("it refuses Keyroom's client ID or secret");
  if (code) return signOnRefused(`provider said ${code}`, `The provider refused the login (${code}).`);
  return notAccepted(faultIn(error) ?? 'malformed or wrongly signed');
}
