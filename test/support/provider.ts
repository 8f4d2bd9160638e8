import { generateKeyPairSync, sign } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:https';
import Provider from 'oidc-provider';
import { Agent, fetch } from 'undici';

const newKey = () => generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey;
const encoded = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');

const loginPage = `<!doctype html><html lang="en"><title>Example Company</title><link rel="icon" href="data:,">
<main><form><label>Company ID <input name="subject"></label><button>Continue</button></form></main>`;

export const clientSecret = 'a-placeholder-client-secret';

/** A real oidc-provider on loopback, under TLS. Its login page takes any subject, and refuses the subject `nobody`. */
export class TestProvider {
  issuer: string;
  key = newKey();
  /** Changes the claims of the next ID token, which is then signed again with `key`, or the provider's own. */
  forgery?: { claims?: object; key?: typeof this.key };
  /** Stands in for the provider's answers to these paths. */
  faults: Record<string, (response) => void> = {};
  private server;
  private agent;
  private handle;

  static async listen({ cert, key, ca }) {
    const self = new TestProvider();
    self.agent = new Agent({ connect: { ca } });
    self.server = createServer({ cert, key }, (request, response) => {
      const fault = self.faults[request.url];
      return fault ? fault(response) : self.handle(request, response);
    });
    await once(self.server.listen(0, '127.0.0.1'), 'listening');
    self.issuer = `https://127.0.0.1:${self.server.address().port}`;
    return self;
  }

  /** Registers Keyroom, once its address is known. */
  serve(consoleUrl) {
    const provider = new Provider(this.issuer, {
      clients: [{ client_id: 'keyroom', client_secret: clientSecret, redirect_uris: [`${consoleUrl}/sign-on`] }],
      jwks: { keys: [{ ...this.key.export({ format: 'jwk' }), kid: 'one' }] },
      cookies: { keys: ['a placeholder cookie key'] },
      pkce: { required: () => true },
      features: { devInteractions: { enabled: false } },
      findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub }) }),
      ttl: { AccessToken: 600, AuthorizationCode: 600, Grant: 600, IdToken: 600, Interaction: 600, Session: 600 },
    });
    provider.use(async (context, next) => {
      if (context.path.startsWith('/interaction/')) return this.interact(provider, context);
      await next();
      if (context.path === '/token' && context.body.id_token)
        context.body.id_token = this.forged(context.body.id_token);
    });
    this.handle = provider.callback();
  }

  private async interact(provider, context) {
    const { subject } = context.query;
    if (!subject) return void Object.assign(context, { type: 'html', body: loginPage });
    const grant = new provider.Grant({ accountId: subject, clientId: 'keyroom' });
    grant.addOIDCScope('openid');
    const accepted = { login: { accountId: subject }, consent: { grantId: await grant.save() } };
    const result = subject === 'nobody' ? { error: 'access_denied' } : accepted;
    context.redirect(await provider.interactionResult(context.req, context.res, result));
  }

  private forged(token) {
    if (!this.forgery) return token;
    const { claims, key = this.key } = this.forgery;
    this.forgery = undefined;
    const [header, payload] = token.split('.');
    const signed = `${header}.${encoded({ ...JSON.parse(Buffer.from(payload, 'base64url').toString()), ...claims })}`;
    return `${signed}.${sign('sha256', Buffer.from(signed), key).toString('base64url')}`;
  }

  /** Logs in as a new browser would, and gives the query with which it is sent back. */
  async answer(url, subject) {
    const cookies = new Map();
    let address = new URL(url);
    while (address.origin === this.issuer) {
      if (address.pathname.startsWith('/interaction/')) address.searchParams.set('subject', subject);
      const headers = { cookie: [...cookies.values()].join('; ') };
      const response = await fetch(address, { dispatcher: this.agent, redirect: 'manual', headers });
      const body = await response.text();
      if (!response.headers.has('location')) throw new Error(`The provider answered ${response.status}: ${body}`);
      for (const cookie of response.headers.getSetCookie()) cookies.set(cookie.split('=')[0], cookie.split(';')[0]);
      address = new URL(response.headers.get('location'), address);
    }
    return address.search.slice(1);
  }

  async close() {
    await this.agent.destroy();
    this.server.closeAllConnections();
    await once(this.server.close(), 'close');
  }
}
