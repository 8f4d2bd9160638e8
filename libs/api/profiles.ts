import { z } from 'zod';
import { approval } from './approvals.js';
import { file, name, pageOf, paging, route, time } from './route.js';

const state = z.enum(['pending', 'active', 'rejected']);
const version = z.coerce.number<number>().int().min(1).max(1e9).optional().describe('Default: the newest active one');

export const profile = z.object({
  name: z.string(),
  version: z.number(),
  state,
  output: z.string(),
  source: z.string().describe('The YAML as it was applied'),
  caKeys: z.object({ name: z.string(), version: z.number() }).nullable(),
  warnings: z.array(z.string()),
  createdBy: z.string(),
  createdAt: time,
});
export type Profile = z.output<typeof profile>;

export const caKey = z.object({
  rid: z.string(),
  index: z.string(),
  exponent: z.string(),
  modulus: z.string(),
  checksum: z.string(),
  expiry: z.string().nullable(),
});

const caKeyFault = z.object({ row: z.number().nullable(), code: z.string(), message: z.string() });

export const caKeySet = z.object({
  name: z.string(),
  version: z.number(),
  state,
  keys: z.array(caKey),
  warnings: z.array(z.string()),
  createdBy: z.string(),
  createdAt: time,
});
export type CaKeySet = z.output<typeof caKeySet>;

export const plan = z.object({
  name: z.string(),
  baud: z.number(),
  steps: z.array(
    z.object({
      title: z.string(),
      evidence: z.enum(['proven', 'read-back', 'acknowledged', 'none']),
      commands: z.array(z.string()),
      bytes: z.number(),
      seconds: z.number(),
    }),
  ),
  bytes: z.number(),
  seconds: z.number(),
  warnings: z.array(z.string()),
});
export type Plan = z.output<typeof plan>;

const unchanged = approval.nullable().describe('Null when nothing differs from the newest version');

export const profileRoutes = {
  listProfiles: route('GET /v1/profiles', 'profiles:read', 'List profile versions, newest first', {
    input: z.strictObject({ name: name.optional(), ...paging }),
    output: pageOf(profile),
  }),
  getProfile: route('GET /v1/profiles/:name', 'profiles:read', 'Show a profile', {
    input: z.strictObject({ name, version }),
    output: profile,
  }),
  applyProfile: route('POST /v1/profiles', 'profiles:write', 'Store a new version of a profile', {
    input: z.strictObject({ file }),
    output: profile.extend({ approval: unchanged }),
  }),
  planProfile: route('POST /v1/profile-plans', 'profiles:read', "Show a new reader's steps and time on the wire", {
    input: z.strictObject({
      name: name.optional().describe('A stored profile; or give `file`'),
      version,
      file: file.optional(),
      baud: z.number().int().min(1200).max(115_200).default(9600),
    }),
    output: plan,
  }),
  listCaKeySets: route('GET /v1/ca-key-sets', 'profiles:read', 'List versions of CA key sets, newest first', {
    input: z.strictObject({ name: name.optional(), ...paging }),
    output: pageOf(caKeySet),
  }),
  importCaKeys: route('POST /v1/ca-key-sets/:name', 'profiles:write', 'Store a new version of a CA key set', {
    input: z.strictObject({
      name,
      file,
      skipBad: z.boolean().optional().describe('Leave bad keys out instead of refusing the file'),
    }),
    output: caKeySet.extend({ approval: unchanged, faults: z.array(caKeyFault).describe('The keys left out') }),
  }),
};
