import { z } from 'zod';
import { id, merchantName, name, nothing, pageOf, paging, route, time } from './route.js';
import { batchTotals } from './runs.js';

export const batch = z.object({
  name: z.string(),
  state: z.enum(['importing', 'pending', 'open', 'closed', 'rejected']),
  reason: z.string().nullable().describe('Why it was rejected, such as a fault in a large manifest'),
  profile: z.object({ name: z.string(), version: z.number() }),
  merchant: z.string(),
  columns: z.array(z.string()),
  totals: batchTotals,
  warnings: z.array(z.string()).describe('About the manifest, while the batch waits for approval'),
  approval: id.nullable(),
  createdBy: z.string(),
  createdAt: time,
  approvedBy: z.string().nullable(),
  closedAt: time.nullable(),
});
export type Batch = z.output<typeof batch>;

const lineState = z.enum(['never-seen', 'unfinished', 'provisioned', 'failed', 'unlisted']);
export const batchLine = z.object({
  serial: z.string(),
  row: z.number().nullable().describe('In the manifest; null for an unlisted reader'),
  state: lineState,
  code: z.string().nullable(),
  values: z.record(z.string(), z.string()),
  triedAt: time.nullable(),
});
export type BatchLine = z.output<typeof batchLine>;

const manifest = z.instanceof(Uint8Array, { error: 'send the manifest as the body, as application/octet-stream' });

export const batchRoutes = {
  listBatches: route('GET /v1/batches', 'batches:read', 'List batches, newest first', {
    input: z.strictObject(paging),
    output: pageOf(batch),
  }),
  getBatch: route('GET /v1/batches/:name', 'batches:read', 'Show a batch and its totals', {
    input: z.strictObject({ name }),
    output: batch,
  }),
  listBatchLines: route('GET /v1/batches/:name/lines', 'batches:read', 'The reconciliation, by serial', {
    input: z.strictObject({ name, state: lineState.optional(), ...paging }),
    output: pageOf(batchLine),
  }),
  exportBatchList: route(
    'GET /v1/batches/:name/list',
    'batches:read',
    "The readers that a batch admits, as JSON Lines; its SHA-256 is the `listSha256` of the batch's approval",
    { input: z.strictObject({ name }), output: nothing, stream: 'application/x-ndjson' },
  ),
  previewManifest: route('POST /v1/manifest-previews', 'batches:write', 'Read a manifest and store nothing', {
    input: z.strictObject({ file: manifest }),
    output: z.object({
      count: z.number(),
      columns: z.array(z.string()),
      rows: z.array(batchLine.pick({ serial: true, row: true, values: true })).describe('The first 20'),
      warnings: z.array(z.string()),
    }),
    upload: true,
  }),
  createBatch: route(
    'POST /v1/batches',
    'batches:write',
    'Create a batch; a large manifest stays `importing` a while',
    {
      input: z.strictObject({ name, profile: name, merchant: merchantName, file: manifest }),
      output: batch,
      upload: true,
    },
  ),
  closeBatch: route('POST /v1/batches/:name/close', 'batches:write', 'Close a batch and reconcile every line', {
    input: z.strictObject({ name }),
    output: batch,
  }),
};
