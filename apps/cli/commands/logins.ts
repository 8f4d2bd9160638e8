import type { Identity, KeyroomClient } from '#api';
import { command } from '../command.js';
import { call, clientFor, findTarget } from '../connection/connect.js';
import { savedLogin } from '../connection/saved.js';
import { explain, Failure, UsageError } from '../io/failure.js';
import { fields, when } from '../io/layout.js';
import { note } from '../io/output.js';
import { readSecret } from '../io/prompts.js';
import { flag, text } from '../options.js';

const describe = (identity: Identity) =>
  fields({
    Name: `${identity.name} (${identity.kind})`,
    Roles: identity.roles,
    Merchant: identity.merchant,
    Station: identity.station,
    Expires: when(identity.expiresAt),
  });

type Login = Identity & { token?: string };

const readCode = async () =>
  (await readSecret({ label: 'One-time code', variable: 'KEYROOM_OTP' })).replaceAll(' ', '');

async function withPassword(client: KeyroomClient, name: string, file: string | undefined): Promise<Login> {
  const password = await readSecret({ label: 'Password', variable: 'KEYROOM_PASSWORD', file });
  return client.call('login', { name, password, code: await readCode() });
}

/** The browser may be on another machine, so the person carries the provider's answer back. */
async function withProvider(client: KeyroomClient): Promise<Login> {
  const { url, ticket } = await client.call('beginSignOn', {});
  note(['Open this in a browser, log in, and copy the answer that Keyroom then shows:', '', url, '']);
  const response = await readSecret({ label: 'Answer', variable: 'KEYROOM_SIGN_ON_ANSWER' });
  let progress = await client.call('finishSignOn', { response, ticket });
  if (!progress.login) {
    note(`To finish logging in as ${progress.name}, give the code from your Keyroom authenticator.`);
    progress = await client.call('giveSignOnCode', { code: await readCode(), ticket: progress.ticket });
  }
  if (!progress.login) throw new Failure('bad_answer', 'The service accepted the code but gave no login.');
  return { ...progress.login, token: progress.token };
}

export const login = command({
  args: '[name]',
  options: {
    passwordFile: text('file', 'read the password from this file'),
    sso: flag("log in through the company's provider, in a browser; takes no name"),
  },
  notes: 'A script sets KEYROOM_PASSWORD and KEYROOM_OTP, or gives them as two lines of standard input.',
  async run({ name, passwordFile, sso }) {
    if (sso && (name ?? passwordFile) !== undefined) throw new UsageError('With --sso, give no name or password.');
    if (!sso && name === undefined) throw new UsageError('Give your user name, or --sso.');
    const target = await findTarget({ anonymous: true });
    const client = clientFor(target);
    const { token, ...identity } = await (name === undefined
      ? withProvider(client)
      : withPassword(client, name, passwordFile));
    if (token === undefined) throw new Failure('bad_answer', 'The service accepted the login but gave no token.');
    await savedLogin.write(() => ({ url: target.url, ca: target.ca, token }));
    const shadowed = process.env.KEYROOM_TOKEN || process.env.KEYROOM_TOKEN_FILE;
    return {
      json: identity,
      text: [`Logged in to ${target.url}.`, describe(identity)],
      warnings: shadowed ? ['KEYROOM_TOKEN is set, and is used instead of this login until you unset it.'] : [],
    };
  },
});

export const logout = command({
  async run() {
    const saved = await savedLogin.read();
    if (!saved) return { json: { loggedOut: false }, text: 'No login is saved here.' };
    await savedLogin.remove();
    try {
      await clientFor(saved).call('logout', {});
    } catch (error) {
      const { status, code, message } = explain(error);
      if (status !== 401)
        throw new Failure(code, `${message}\nThe login is forgotten here, but lasts until it expires.`);
    }
    return { json: { loggedOut: true }, text: 'Logged out.' };
  },
});

export const whoami = command({
  async run() {
    const json = await call('whoAmI', {});
    return { json, text: describe(json) };
  },
});

export const consoleLink = command({
  async run() {
    const target = await findTarget();
    const { path } = await clientFor(target).call('createLoginLink', {});
    return { json: { url: target.url + path }, text: target.url + path };
  },
});
