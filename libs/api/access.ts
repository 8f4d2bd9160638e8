import { z } from 'zod';
import { approval } from './approvals.js';
import { roles } from './permissions.js';
import { done, id, merchantName, name, nothing, pageOf, paging, reason, route, time, userName } from './route.js';

const role = z.enum(roles);
const userRoles = z
  .array(role.exclude(['station']))
  .min(1)
  .max(roles.length);
// Prompts and files lose the spaces around a secret, so they never count.
const password = z.string().trim().min(12, 'a password has at least 12 characters').max(1024);

export const identity = z.object({
  name: z.string(),
  kind: z.enum(['login', 'token', 'station']),
  roles: z.array(role),
  merchant: z.string().nullable(),
  station: z.string().nullable(),
  expiresAt: time.nullable(),
});
export type Identity = z.output<typeof identity>;

/** The console's page to which the provider sends people back. */
export const signOnPath = '/sign-on';
/** Starts the `state` of a sign-on that a command began. The console then shows the answer instead of using it. */
export const terminalStatePrefix = 'terminal.';

/** OpenID Connect Core 1.0, section 2: at most 255 ASCII characters, and case counts. */
export const identitySubject = z
  .string()
  .regex(/^[!-~]([ -~]{0,253}[!-~])?$/, 'a subject has 1 to 255 ASCII characters, with no space at either end');

/** Browsers take `//` and `/\` for the start of another host. */
export const consolePath = z
  .string()
  .max(500)
  .regex(/^(?!.*\/\/)(?!.*\\)\/[!-~]*$/, 'give a path of the console, such as /batches');

const signOnProvider = z.object({
  name: z.string(),
  issuer: z.string(),
  consoleUrl: z.string().describe('The origin to which the provider sends people back'),
});
export type SignOnProvider = z.output<typeof signOnProvider>;

const ticket = z.string().max(4000).optional().describe('From the step before. A browser has it in a cookie instead');
const signOnProgress = z.object({
  name: z.string(),
  login: identity.nullable().describe('Null while the one-time code is missing'),
  returnTo: z.string(),
  ticket: z.string().optional().describe('To send with the one-time code'),
  token: z.string().optional(),
});

export const user = z.object({
  name: z.string(),
  roles: z.array(role),
  merchant: z.string().nullable(),
  state: z.enum(['invited', 'active', 'locked', 'suspended', 'disabled']),
  binding: z
    .object({
      issuer: z.string(),
      subject: z.string(),
      confirmedAt: time.nullable().describe('When the person first used it, with their one-time code'),
    })
    .nullable()
    .describe('The identity at the sign-on provider that logs in to this account'),
  createdAt: time,
});
export type User = z.output<typeof user>;

export const token = z.object({
  id,
  name: z.string(),
  owner: z.string(),
  roles: z.array(role),
  merchant: z.string().nullable(),
  reveal: z.boolean().describe('May see whole card numbers, tracks and names'),
  rateLimit: z.number().nullable().describe('Requests, or batch items, each second on each replica'),
  createdAt: time,
  expiresAt: time.nullable(),
  revokedAt: time.nullable(),
});
export type Token = z.output<typeof token>;

const replay = z.enum(['flag', 'refuse']);
const graceDays = z.number().int().min(0).max(3650);
const quota = z
  .number()
  .int()
  .min(1)
  .max(1_000_000)
  .nullable()
  .describe('Requests, or batch items, each second on each replica, for all of its tokens together. Null: no limit');
export const merchant = z.object({
  name: z.string(),
  replay,
  graceDays: graceDays.describe("How long a re-keyed device's earlier keys still decrypt"),
  quota,
  createdAt: time,
});
export type Merchant = z.output<typeof merchant>;

export const station = z.object({
  name: z.string(),
  state: z.enum(['invited', 'enrolled', 'revoked']),
  fingerprint: z.string().nullable(),
  createdAt: time,
  expiresAt: time.nullable(),
});
export type Station = z.output<typeof station>;

const invitation = z.string().max(800).describe('Every part of the invitation, with spaces between them');
const halves = "half of the invitation; the approver's result holds the other half";

export const accessRoutes = {
  login: route('POST /v1/sessions', 'public', 'Log in with a password and a one-time code', {
    input: z.strictObject({
      name: userName,
      password: z.string().trim().max(1024),
      code: z.string().max(16),
      cookie: z.boolean().default(false).describe('Set an HttpOnly cookie instead of returning the token'),
    }),
    output: identity.extend({ token: z.string().optional() }),
  }),
  logout: route('DELETE /v1/sessions/current', 'self', 'End this login', { input: nothing, output: done }),
  getBrowserLogin: route('GET /v1/sessions/current', 'public', "Show whom a browser's cookie logs in, if anyone", {
    input: nothing,
    output: z.object({ login: identity.nullable() }),
  }),
  whoAmI: route('GET /v1/me', 'self', 'Show who is calling', { input: nothing, output: identity }),
  createLoginLink: route('POST /v1/login-links', 'self', 'Make a one-time console login for the caller; test only', {
    input: nothing,
    output: z.object({ path: z.string().describe('/#login=CODE') }),
  }),
  useLoginLink: route('POST /v1/login-links/use', 'public', "Exchange a login link's code for a cookie", {
    input: z.strictObject({ code: z.string().max(200) }),
    output: identity,
  }),

  getSignOn: route('GET /v1/sign-on', 'public', 'Show the OpenID Connect provider, if there is one', {
    input: nothing,
    output: z.object({ provider: signOnProvider.nullable() }),
  }),
  beginSignOn: route('POST /v1/sign-ons', 'public', 'Get the address at which to log in with the provider', {
    input: z.strictObject({
      cookie: z.boolean().default(false).describe('Set HttpOnly cookies instead of returning the ticket and the token'),
      returnTo: consolePath.default('/').describe("The console's page to open afterwards"),
    }),
    output: z.object({ url: z.string(), ticket: z.string().optional() }),
  }),
  finishSignOn: route('POST /v1/sign-ons/finish', 'public', "Log in with the provider's answer", {
    input: z.strictObject({
      response: z.string().max(8000).describe('The query with which the provider sent the browser back'),
      ticket,
    }),
    output: signOnProgress,
  }),
  giveSignOnCode: route('POST /v1/sign-ons/code', 'public', 'Complete a sign-on that needs the one-time code', {
    input: z.strictObject({ code: z.string().max(16), ticket }),
    output: signOnProgress,
  }),

  listUsers: route('GET /v1/users', 'access:read', 'List users', {
    input: z.strictObject(paging),
    output: pageOf(user),
  }),
  createUser: route('POST /v1/users', 'access:write', `Ask for a user. The result holds ${halves}`, {
    input: z.strictObject({ name: userName, roles: userRoles, merchant: merchantName.optional() }),
    output: z.object({ approval }),
  }),
  changeUser: route('PUT /v1/users/:name/roles', 'access:write', "Ask to change a user's roles", {
    input: z.strictObject({ name: userName, roles: userRoles, merchant: merchantName.optional() }),
    output: z.object({ approval }),
  }),
  resetUser: route('POST /v1/users/:name/reset', 'access:write', `Ask to invite again. The result holds ${halves}`, {
    input: z.strictObject({ name: userName, reason }),
    output: z.object({ approval }),
  }),
  disableUser: route('POST /v1/users/:name/disable', 'access:write', "End a user's logins and tokens at once", {
    input: z.strictObject({ name: userName, reason }),
    output: user,
  }),
  bindUser: route('POST /v1/users/:name/bind', 'access:write', 'Ask to let an identity log in to this account', {
    input: z.strictObject({
      name: userName,
      subject: identitySubject.describe("The `sub` of the provider's ID token"),
    }),
    output: z.object({ approval }),
  }),
  unbindUser: route('POST /v1/users/:name/unbind', 'access:write', "Remove a user's identity, and end their logins", {
    input: z.strictObject({ name: userName, reason }),
    output: user,
  }),
  recoverWithShare: route('POST /v1/recoveries/shares', 'public', 'Give one share towards inviting an administrator', {
    input: z.strictObject({ name: userName, share: z.string().max(400) }),
    output: z.object({
      invitation: z.string().describe("This holder's part of the invitation"),
      given: z.number(),
      threshold: z.number(),
      invited: z.boolean(),
    }),
  }),
  recoverWithCustodians: route(
    'POST /v1/recoveries',
    'access:recover',
    `With a token, ask for an administrator. The result holds ${halves}`,
    {
      input: z.strictObject({ name: userName, reason }),
      output: z.object({ approval }),
    },
  ),
  beginActivation: route('POST /v1/activations', 'public', "Get the secret for an invited user's authenticator", {
    input: z.strictObject({ name: userName, invitation }),
    output: z.object({ totpSecret: z.string(), totpUri: z.string() }),
  }),
  finishActivation: route('POST /v1/activations/finish', 'public', 'Set the password and prove the authenticator', {
    input: z.strictObject({ name: userName, invitation, password, code: z.string().max(16) }),
    output: user,
  }),

  listTokens: route('GET /v1/tokens', 'tokens:manage', "List your tokens; administrators and auditors see everyone's", {
    input: z.strictObject(paging),
    output: pageOf(token),
  }),
  createToken: route('POST /v1/tokens', 'tokens:manage', 'Make a token, shown once', {
    input: z.strictObject({
      name,
      roles: z.array(role).min(1).max(roles.length),
      merchant: merchantName.optional(),
      reveal: z.boolean().default(false),
      rateLimit: z.number().int().min(1).max(1_000_000).nullable().default(1000),
      expiresInDays: z.number().int().min(1).max(3650).optional(),
    }),
    output: token.extend({ token: z.string() }),
  }),
  revokeToken: route('DELETE /v1/tokens/:id', 'tokens:manage', "Revoke your token, or as administrator anyone's", {
    input: z.strictObject({ id }),
    output: token,
  }),

  listMerchants: route('GET /v1/merchants', 'merchants:read', 'List merchants', {
    input: z.strictObject(paging),
    output: pageOf(merchant),
  }),
  createMerchant: route('POST /v1/merchants', 'access:write', 'Add a merchant', {
    input: z.strictObject({
      name: merchantName,
      replay: replay.default('flag'),
      graceDays: graceDays.default(30),
      quota: quota.optional(),
    }),
    output: merchant,
  }),
  changeMerchant: route('PUT /v1/merchants/:name', 'access:write', "Change a merchant's policy", {
    input: z.strictObject({
      name: merchantName,
      replay: replay.optional(),
      graceDays: graceDays.optional(),
      quota: quota.optional(),
    }),
    output: merchant.extend({
      approval: approval.nullable().describe('Set if a longer grace period takes two people'),
    }),
  }),

  listStations: route('GET /v1/stations', 'access:read', 'List stations', {
    input: z.strictObject(paging),
    output: pageOf(station),
  }),
  createStation: route('POST /v1/stations', 'access:write', 'Ask for a station; the result holds its one-time `code`', {
    input: z.strictObject({ name }),
    output: z.object({ approval }),
  }),
  enrolStation: route('POST /v1/enrolments', 'public', 'Exchange a one-time code for a client certificate', {
    input: z.strictObject({ code: z.string().max(200), publicKey: z.string().max(4096).describe('RSA, in PEM') }),
    output: z.object({ name: z.string(), certificate: z.string(), caCertificate: z.string() }),
  }),
  revokeStation: route('POST /v1/stations/:name/revoke', 'access:write', "Refuse a station's certificate from now on", {
    input: z.strictObject({ name, reason }),
    output: station,
  }),
  issueServerCertificate: route('POST /v1/tls/certificates', 'access:write', 'Ask for a server `certificate`', {
    input: z.strictObject({
      hosts: z
        .array(z.string().regex(/^[A-Za-z0-9.:-]{1,253}$/, 'give a host name or an IP address'))
        .min(1)
        .max(20),
      publicKey: z.string().max(4096).describe('RSA, in PEM'),
    }),
    output: z.object({ approval }),
  }),
};
