import { z } from 'zod';
import { approval } from './approvals.js';
import { attributes, kcv, keyTypes } from './key-fields.js';
import { keyChange } from './keys.js';
import { done, file, id, name, pageOf, paging, reason, route, time } from './route.js';

export const ecdhKdfs = ['nist', 'x963'] as const;
export const ecdhHashes = ['sha256', 'sha384', 'sha512'] as const;
export const derivedKeys = ['aes-128', 'aes-192', 'aes-256', 'tdes-2key', 'tdes-3key'] as const;
export type DerivedKey = (typeof derivedKeys)[number];
export const tr34Forms = ['aws', '2019'] as const;
export const partnerRoles = ['both', 'sender', 'receiver'] as const;

/** Hex is often written in groups. */
function hex(least: number, most: number, what: string) {
  const length = least === most ? least : `${least} to ${most.toLocaleString('en-US')}`;
  const message = `${what} is ${length} bytes, in hex`;
  return z
    .string()
    .max(4 * most, { message, abort: true })
    .overwrite((text) => text.replace(/[\s:]/g, '').toUpperCase())
    .refine((text) => /^([0-9A-F]{2})+$/.test(text) && text.length >= 2 * least && text.length <= 2 * most, message)
    .describe(`${length} bytes, in hex`);
}

const nonce = hex(8, 16, 'a nonce');
const sharedInfo = hex(1, 1024, 'the shared information');

const certificateFacts = z.object({
  fingerprint: z.string().describe('SHA-256 of the certificate'),
  subject: z.string(),
  issuer: z.string(),
  validFrom: time,
  expiresAt: time,
});
export type CertificateFacts = z.output<typeof certificateFacts>;

const partner = certificateFacts.extend({
  name: z.string(),
  algorithm: z.string().describe('Such as P-521 or RSA-3072'),
  role: z.enum(partnerRoles).describe('A sender may only send keys to us, and a receiver may only be sent them'),
  state: z.enum(['active', 'not-yet-valid', 'expired', 'altered']),
  certificate: z.string().describe('PEM'),
  createdBy: z.string(),
  approvedBy: z.string(),
  createdAt: time,
});
export type Partner = z.output<typeof partner>;

const exchange = z.object({
  id,
  partner: z.string(),
  fingerprint: z.string().describe("Of the partner's certificate at the time"),
  direction: z.enum(['in', 'out']),
  method: z.enum(['ecdh', 'tr34']),
  state: z.enum(['waiting', 'expired', 'complete']).describe('`waiting`: its nonce has been issued, and not used'),
  nonce: z.string().nullable(),
  sharedInfo: z.string().nullable(),
  exchangeKey: z.string().nullable(),
  key: z.string().nullable(),
  kcv: z.string().nullable(),
  createdBy: z.string(),
  createdAt: time,
  expiresAt: time.nullable(),
  completedAt: time.nullable(),
});
export type Exchange = z.output<typeof exchange>;

const parties = { name, exchangeKey: name.describe('Our exchange key'), partner: name };

const derivation = {
  kdf: z.enum(ecdhKdfs).default('nist').describe("`nist` is SP 800-56A's one-step KDF, and `x963` is ANSI X9.63's"),
  hash: z.enum(ecdhHashes).default('sha256'),
  derive: z
    .enum(derivedKeys)
    .optional()
    .describe("Default: the strongest that the curve and the block's version allow"),
};

const newKey = {
  type: z.enum(keyTypes).optional().describe("Default: from the header's usage and algorithm"),
  kcv: kcv.optional(),
  cryptoperiodDays: attributes.cryptoperiodDays,
};

export const exchangeRoutes = {
  getKeyCertificate: route('GET /v1/keys/:name/certificate', 'keys:read', "Get an exchange key's certificate", {
    input: z.strictObject({ name }),
    output: certificateFacts.extend({
      name: z.string(),
      certificate: z.string().describe('PEM'),
      authority: z.string().nullable().describe('The root that issued it, unless it was imported'),
    }),
  }),
  listPartners: route('GET /v1/partners', 'keys:read', 'List partners', {
    input: z.strictObject(paging),
    output: pageOf(partner),
  }),
  getPartner: route('GET /v1/partners/:name', 'keys:read', 'Show a partner', {
    input: z.strictObject({ name }),
    output: partner,
  }),
  addPartner: route('POST /v1/partners', 'keys:write', "Pin a partner's certificate", {
    input: z.strictObject({
      name,
      certificate: file,
      fingerprint: hex(32, 32, 'a SHA-256 fingerprint').optional(),
      role: z.enum(partnerRoles).default('both'),
    }),
    output: partner.omit({ state: true, createdBy: true, approvedBy: true, createdAt: true }).extend({ approval }),
  }),
  removePartner: route('POST /v1/partners/:name/remove', 'keys:write', 'Stop trusting a partner, at once', {
    input: z.strictObject({ name, reason }),
    output: done,
  }),
  issueNonce: route(
    'POST /v1/partners/:name/nonces',
    'keys:write',
    'Issue a nonce for one TR-34 token from a partner',
    {
      input: z.strictObject({ name }),
      output: exchange.extend({ nonce: z.string(), expiresAt: time }),
    },
  ),
  listExchanges: route('GET /v1/exchanges', 'keys:read', 'List keys sent and received, and nonces, newest first', {
    input: z.strictObject({ partner: name.optional(), ...paging }),
    output: pageOf(exchange),
  }),
  importKeyEcdh: route('POST /v1/keys/import-ecdh', 'keys:write', 'Import a TR-31 key block by ECDH', {
    input: z.strictObject({ ...parties, block: z.string().max(20_000), sharedInfo, ...derivation, ...newKey }),
    output: keyChange,
  }),
  importKeyTr34: route('POST /v1/keys/import-tr34', 'keys:write', 'Import a TR-34 key token', {
    input: z.strictObject({ ...parties, token: hex(1, 16_384, 'a TR-34 token'), nonce: nonce.optional(), ...newKey }),
    output: keyChange,
  }),
  exportKeyEcdh: route(
    'POST /v1/keys/:name/export-ecdh',
    'keys:write',
    'Export a key by ECDH; the result holds `block`, `kcv` and `sharedInfo`',
    {
      input: z.strictObject({
        ...parties,
        sharedInfo: sharedInfo.optional().describe('In hex. Default: new text that names both certificates'),
        ...derivation,
        version: z.enum(['B', 'D']).optional().describe('Default: that of the derived key'),
      }),
      output: z.object({ approval }),
    },
  ),
  exportKeyTr34: route(
    'POST /v1/keys/:name/export-tr34',
    'keys:write',
    'Export a key by TR-34; the result holds the token in hex as `block`, and `kcv`',
    {
      input: z.strictObject({ ...parties, nonce, form: z.enum(tr34Forms).default('aws') }),
      output: z.object({ approval }),
    },
  ),
};
