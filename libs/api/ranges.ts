import { z } from 'zod';
import { approval } from './approvals.js';
import { id, merchantName, name, nothing, pageOf, paging, reason, route, time } from './route.js';

const deviceNumber = z.number().int().min(0).max(0xffff_ffff);

export const ksnRange = z.object({
  id,
  key: z.string(),
  merchant: z.string(),
  keySet: z.string(),
  first: z.number(),
  last: z.number(),
  next: z.number().describe('Every number below this one is spent'),
  left: z.number(),
  firstKsn: z.string(),
  lastKsn: z.string(),
  state: z
    .enum(['open', 'held', 'spent'])
    .describe('`held`: by a custodian, or because the database was restored or replaced. It gives no numbers'),
  warnings: z.array(z.string()),
  createdAt: time,
});
export type KsnRange = z.output<typeof ksnRange>;

const rangeChange = z.object({ range: ksnRange.nullable().describe('Null until it is approved'), approval });

export const bulkExport = z.object({
  id,
  key: z.string(),
  kek: z.string(),
  merchant: z.string(),
  state: z
    .enum(['pending', 'issuing', 'recording', 'ready', 'rejected', 'failed'])
    .describe('`issuing`: the devices get their KSNs, all or none. `recording`: each gets its event on the trail'),
  reason: z.string().nullable(),
  devices: z.number(),
  progress: z.number().describe('0 to 1'),
  approval: id.nullable(),
  requestedBy: z.string(),
  createdAt: time,
  expiresAt: time.nullable().describe('Until when its requester can fetch the file'),
});
export type BulkExport = z.output<typeof bulkExport>;

export const rangeRoutes = {
  listKsnRanges: route('GET /v1/ksn-ranges', 'keys:read', 'List ranges of device numbers, newest first', {
    input: z.strictObject({ key: name.optional(), ...paging }),
    output: pageOf(ksnRange),
  }),
  addKsnRange: route('POST /v1/keys/:name/ranges', 'keys:write', 'Let Keyroom allocate device numbers under a BDK', {
    input: z.strictObject({
      name,
      merchant: merchantName,
      keySet: z
        .string()
        .regex(/^([0-9A-Fa-f]{2}){3,5}$/, 'use 6 or 10 hex digits for TDES, or 8 for AES')
        .toUpperCase()
        .describe('TDES: six hex digits, which follow FFFF, or all ten. AES: the BDK ID, of eight'),
      first: deviceNumber,
      last: deviceNumber,
    }),
    output: rangeChange,
  }),
  holdKsnRange: route('POST /v1/ksn-ranges/:id/hold', 'keys:write', 'Stop a range from giving numbers', {
    input: z.strictObject({ id, reason }),
    output: ksnRange,
  }),
  resumeKsnRange: route('POST /v1/ksn-ranges/:id/resume', 'keys:write', 'Let a held range give numbers again', {
    input: z.strictObject({
      id,
      next: deviceNumber.describe('Above every number that was ever given, including since the backup'),
      reason,
    }),
    output: rangeChange,
  }),
  createBulkExport: route('POST /v1/bulk-exports', 'keys:write', 'Give a list of terminals KSNs and initial keys', {
    input: z.strictObject({
      name: name.describe('The BDK'),
      kek: name,
      merchant: merchantName,
      file: z.instanceof(Uint8Array, { error: 'send the manifest as the body, as application/octet-stream' }),
    }),
    output: z.object({ export: bulkExport, approval }),
    upload: true,
  }),
  listBulkExports: route('GET /v1/bulk-exports', 'keys:read', 'List bulk exports, newest first', {
    input: z.strictObject({ key: name.optional(), ...paging }),
    output: pageOf(bulkExport),
  }),
  getBulkExport: route('GET /v1/bulk-exports/:id', 'keys:read', 'Show a bulk export and its progress', {
    input: z.strictObject({ id }),
    output: bulkExport,
  }),
  fetchBulkExport: route('GET /v1/bulk-exports/:id/file', 'keys:write', 'CSV of `serial`, `ksn`, `kcv` and `block`', {
    input: z.strictObject({ id }),
    output: nothing,
    stream: 'text/csv',
  }),
};
