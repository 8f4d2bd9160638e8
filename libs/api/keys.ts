import { z } from 'zod';
import { approval } from './approvals.js';
import { deviceStates } from './devices.js';
import { attributes, kcv, keyBits, keyTypes } from './key-fields.js';
import { done, file, merchantName, name, pageOf, paging, reason, route, serial, time } from './route.js';

export type { Ceremony } from './ceremonies.js';
export { keyTypes, type KeyType } from './key-fields.js';

export const keyStates = ['pending', 'active', 'decrypt-only', 'suspended', 'compromised', 'destroyed'] as const;
export type KeyState = (typeof keyStates)[number];

export const keyGrant = z.strictObject({
  merchant: merchantName,
  ksnPrefix: z
    .string()
    .regex(/^[0-9A-Fa-f]{0,24}$/, 'use up to 24 hex digits')
    .toUpperCase()
    .default('')
    .describe('Empty: any KSN'),
  variants: z
    .array(z.enum(['pin', 'data']))
    .min(1)
    .max(2)
    .default(['data']),
  opaquePinTags: z
    .boolean()
    .optional()
    .describe('Also return tags of free content under the PIN variant. A PIN block can be read through them'),
  macs: z
    .array(z.enum(['verify', 'generate']))
    .max(2)
    .optional()
    .describe("Also verify the MACs of readers' requests, or generate those of responses. For a BDK"),
  requireMac: z.boolean().optional().describe('Decrypt only whole messages that carry a right MAC. For a TDES BDK'),
});
export type KeyGrant = z.output<typeof keyGrant>;

const keptHeader = z.object({
  keyUsage: z.string(),
  keyVersion: z.string(),
  optionalBlocks: z.array(z.object({ id: z.string(), data: z.string() })),
});
export type KeptHeader = z.output<typeof keptHeader>;

export const key = z.object({
  name: z.string(),
  type: z.enum(keyTypes),
  kcv: z.string(),
  bits: z.number(),
  state: z.enum(keyStates),
  origin: z.enum(['generated', 'clear', 'key-block', 'components']),
  exportable: z.boolean(),
  acceptOnly: z.boolean().describe("A factory's host key, usable under acceptHostKeys alone"),
  grants: z.array(keyGrant),
  createdBy: z.string(),
  approvedBy: z.array(z.string()),
  createdAt: time,
  expiresAt: time.nullable(),
  assignedTo: z.array(z.string()).describe('The merchants whose devices this BDK may key, if the policy asks for that'),
  destroyAt: time.nullable().describe('When it will be destroyed, unless that is called off'),
  header: keptHeader.nullable().describe('What its key block said of it when it came, and will say when it leaves'),
  warnings: z.array(z.string()),
});
export type Key = z.output<typeof key>;

export const keyChange = key.extend({ approval });
const versions = z.enum(['B', 'D']).optional().describe('Default: B under a TDES key, D under an AES key');

const bits = z
  .literal(keyBits)
  .optional()
  .describe("A symmetric key's length, counting TDES parity bits; an exchange key's curve or modulus");

const ksn = z.string().max(64);

const ksnEntries = z.object({
  ksn: z.string().describe('With the counter at zero'),
  device: z.object({ serial: z.string(), merchant: z.string(), state: z.enum(deviceStates) }).nullable(),
  grants: z.array(z.object({ key: z.string(), merchant: z.string(), ksnPrefix: z.string() })),
  initialKeys: z
    .array(z.object({ key: z.string(), device: z.string(), merchant: z.string(), slot: z.number(), state: z.string() }))
    .describe('The initial keys that were issued under this KSN'),
});

export const keyRoutes = {
  listKeys: route('GET /v1/keys', 'keys:read', 'List keys', { input: z.strictObject(paging), output: pageOf(key) }),
  getKey: route('GET /v1/keys/:name', 'keys:read', 'Show a key', { input: z.strictObject({ name }), output: key }),
  generateKey: route('POST /v1/keys/generate', 'keys:write', 'Generate a key', {
    input: z.strictObject({ name, type: z.enum(keyTypes), bits, ...attributes }),
    output: keyChange,
  }),
  importKey: route('POST /v1/keys/import', 'keys:write', "Import a clear key: test only, or a factory's host key", {
    input: z.strictObject({
      name,
      type: z.enum(keyTypes),
      file,
      passphrase: z.string().max(1024).optional(),
      certificate: file.optional().describe("An exchange key's certificate file, in base64. Default: a new one"),
      kcv: kcv.optional(),
      ...attributes,
    }),
    output: keyChange,
  }),
  importKeyBlock: route('POST /v1/keys/import-block', 'keys:write', 'Import a key from a TR-31 key block', {
    input: z.strictObject({
      name,
      block: z.string().max(20_000),
      kek: name,
      type: z.enum(keyTypes).optional().describe("Default: from the block's usage and algorithm"),
      kcv: kcv.optional(),
      cryptoperiodDays: attributes.cryptoperiodDays,
    }),
    output: keyChange,
  }),
  exportKey: route('POST /v1/keys/:name/export', 'keys:write', 'Export a key; the result holds `block` and `kcv`', {
    input: z.strictObject({ name, kek: name, version: versions }),
    output: z.object({ approval }),
  }),
  exportInitialKey: route('POST /v1/keys/:name/initial-keys', 'keys:write', "Export a device's initial key, once", {
    input: z.strictObject({
      name,
      kek: name,
      version: versions,
      ksn,
      device: serial,
      merchant: merchantName,
    }),
    output: z.object({ approval }),
  }),
  setKeyGrants: route('PUT /v1/keys/:name/grants', 'keys:write', 'Set the merchants, KSNs and variants of a key', {
    input: z.strictObject({ name, grants: z.array(keyGrant).max(1000) }),
    output: keyChange,
  }),
  setKeyState: route('POST /v1/keys/:name/state', 'keys:write', 'Withdraw a key; only a suspension can be undone', {
    input: z.strictObject({ name, state: z.enum(['decrypt-only', 'suspended', 'compromised']), reason }),
    output: key.extend({
      affected: z.object({ count: z.number(), serials: z.array(z.string()).describe('The first 500') }),
    }),
  }),
  destroyKey: route('POST /v1/keys/:name/destroy', 'keys:write', "Erase a key's material and keep its record", {
    input: z.strictObject({ name, reason }),
    output: keyChange,
  }),
  cancelKeyDestruction: route(
    'POST /v1/keys/:name/cancel-destruction',
    'keys:write',
    'Call off a delayed destruction',
    {
      input: z.strictObject({ name, reason }),
      output: key,
    },
  ),
  resumeKey: route('POST /v1/keys/:name/resume', 'keys:write', 'Return a suspended key to the state that it had', {
    input: z.strictObject({ name, reason }),
    output: keyChange,
  }),
  assignKey: route('POST /v1/keys/:name/assign', 'keys:write', "Let a BDK key a merchant's devices", {
    input: z.strictObject({ name, merchant: merchantName }),
    output: keyChange,
  }),
  unassignKey: route('POST /v1/keys/:name/unassign', 'keys:write', "Withdraw a BDK's assignment to a merchant", {
    input: z.strictObject({ name, merchant: merchantName, reason }),
    output: key,
  }),
  requestKeyAgain: route('POST /v1/keys/:name/request-again', 'keys:write', 'Ask again for a pending key', {
    input: z.strictObject({ name }),
    output: keyChange,
  }),
  discardKey: route('POST /v1/keys/:name/discard', 'keys:write', 'Erase a pending key, and free its name', {
    input: z.strictObject({ name, reason }),
    output: done,
  }),
  getKsn: route('GET /v1/ksns/:ksn', 'keys:read', 'Show the device, grants and initial keys that a KSN has', {
    input: z.strictObject({ ksn }),
    output: ksnEntries,
  }),
  releaseKsn: route('POST /v1/ksns/:ksn/release', 'keys:write', "Release a device's mistaken claim to a KSN", {
    input: z.strictObject({ ksn, reason }),
    output: z.object({ approval }),
  }),
};
