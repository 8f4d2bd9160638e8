import { z } from 'zod';
import { id, merchantName, name, nothing, pageOf, paging, route, time } from './route.js';
import { batchTotals } from './runs.js';
import { serials, shippingStep, stepFacts } from './shipping.js';

const scan = z.enum(['serial']).describe("Each reader's barcode must be scanned, and must be its own serial");

export const batch = z.object({
  name: z.string(),
  state: z.enum(['importing', 'pending', 'open', 'closed', 'rejected']),
  reason: z.string().nullable().describe('Why it was rejected, such as a fault in a large manifest'),
  profile: z.object({ name: z.string(), version: z.number() }),
  merchant: z.string(),
  columns: z.array(z.string()),
  scan: scan.nullable(),
  totals: batchTotals,
  unaccounted: z.number().describe('Once it is closed: the missing readers that nobody has answered for'),
  warnings: z
    .array(z.string())
    .describe('About the manifest, while the batch waits for approval; or what answers just did to missing readers'),
  approval: id.nullable(),
  createdBy: z.string(),
  createdAt: time,
  approvedBy: z.string().nullable(),
  closedAt: time.nullable(),
});
export type Batch = z.output<typeof batch>;

/** What may have become of a reader that a batch listed and did not provision. */
export const missingAnswers = ['kept', 'not-received', 'sent-back', 'lost', 'destroyed', 'other'] as const;
export type MissingAnswer = (typeof missingAnswers)[number];

export const missingAnswerTitles: Record<MissingAnswer | 'unaccounted', string> = {
  kept: 'Still in the room',
  'not-received': 'Never arrived',
  'sent-back': 'Sent back to the supplier',
  lost: 'Lost',
  destroyed: 'Destroyed',
  other: 'Something else',
  unaccounted: 'Unaccounted for',
};

const missingReaders = z.strictObject({
  answer: z.enum(missingAnswers),
  serials: serials.optional().describe('Left out, it stands for every missing reader with no other answer'),
  ...stepFacts.pick({ note: true, method: true, witness: true }).shape,
});
export type MissingReaders = z.output<typeof missingReaders>;
const answers = z.array(missingReaders).max(1000, 'one request takes at most 1,000 different answers');

const lineState = z.enum(['never-seen', 'unfinished', 'provisioned', 'failed', 'unlisted']);
export const batchLine = z.object({
  serial: z.string(),
  row: z.number().nullable().describe('In the manifest; null for an unlisted reader'),
  state: lineState,
  code: z.string().nullable(),
  values: z.record(z.string(), z.string()),
  triedAt: time.nullable(),
  answer: z
    .enum([...missingAnswers, 'unaccounted'])
    .nullable()
    .describe('What became of a reader that is missing from a closed batch'),
  answerNote: z.string().nullable(),
  step: shippingStep.nullable().describe("The latest step of the reader's chain of custody"),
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
    input: z.strictObject({
      name,
      state: lineState.optional(),
      missing: z
        .enum(['all', 'unanswered'])
        .optional()
        .describe('Only listed readers that were not provisioned; or only those of them that need an answer'),
      ...paging,
    }),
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
      input: z.strictObject({ name, profile: name, merchant: merchantName, scan: scan.optional(), file: manifest }),
      output: batch,
      upload: true,
    },
  ),
  closeBatch: route('POST /v1/batches/:name/close', 'batches:write', 'Close a batch and reconcile every line', {
    input: z.strictObject({
      name,
      answers: answers.optional().describe('A missing reader with no answer is recorded as unaccounted for'),
    }),
    output: batch,
  }),
  accountForReaders: route(
    'POST /v1/batches/:name/answers',
    'batches:write',
    'Say, or correct, what became of readers that are missing from a closed batch',
    { input: z.strictObject({ name, answers: answers.min(1) }), output: batch },
  ),
};
