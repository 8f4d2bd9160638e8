import { z } from 'zod';
import { approval } from './approvals.js';
import { reference } from './decryption.js';
import { name, nothing, pageOf, paging, route, text, time } from './route.js';

const label = z.string().nullable();

export const auditEvent = z.object({
  seq: z.number(),
  time,
  kind: z.string(),
  outcome: z.enum(['ok', 'refused', 'failed']),
  actor: z.string(),
  station: label,
  device: label,
  key: label,
  kcv: label,
  merchant: label,
  batch: label,
  requestId: label,
  detail: z.record(z.string(), z.unknown()),
  prev: z.string(),
  hash: z.string(),
  signs: z.number().optional().describe('How many events, ending with this one, the signature vouches for'),
  signature: z.string().optional(),
});
export type AuditEvent = z.output<typeof auditEvent>;

/** A signed statement that the trail had this head at this time. An export ends with one. */
export const checkpoint = z.object({
  type: z.enum(['checkpoint', 'closing']),
  format: z.number().int(),
  events: z.number().int().min(0),
  hash: z.string().max(64),
  time: z.string().max(40),
  signature: z.string().max(128),
});
export type Checkpoint = z.output<typeof checkpoint>;

const digest = z.string().regex(/^[0-9A-F]{64}$/);

/** Events whose decryptions have left the database for one archive file. */
export const archivedRange = z.object({
  first: z.number().int().min(1),
  last: z.number().int().min(1),
  hash: digest.describe('Of the last event'),
  sha256: digest.describe('Of the lines of all the events'),
  keptSha256: digest.describe('Of the lines of the events that stay in the database'),
});
export type ArchivedRange = z.output<typeof archivedRange>;

/** The signed record that ends an archive file. */
export const archiveRecord = z.strictObject({
  type: z.literal('archive'),
  format: z.literal(3),
  ...archivedRange.shape,
  decryptions: z.number().int().min(0),
  lastUses: z.record(name, time).describe('When each key was last used for a card'),
  time,
  signature: z.string().max(128),
});
export type ArchiveRecord = z.output<typeof archiveRecord>;

export const verification = z.object({
  ok: z.boolean(),
  events: z.number().describe('How many events passed verification'),
  firstBad: z.object({ seq: z.number(), reason: z.string() }).nullable(),
  archives: z.array(archivedRange).optional().describe('If a whole pass met any. Their decryptions were not read'),
});
export type Verification = z.output<typeof verification>;

export const auditRoutes = {
  searchAudit: route('GET /v1/audit/events', 'audit:read', 'Search the trail, newest first', {
    input: z.strictObject({
      device: text(64).optional(),
      key: text(64).optional(),
      actor: text(100).optional(),
      batch: text(64).optional(),
      merchant: text(64).optional(),
      kind: text(64).optional(),
      reference: reference.optional().describe('What a merchant sent with a swipe'),
      from: time.optional(),
      to: time.optional().describe('Exclusive'),
      ...paging,
    }),
    output: pageOf(auditEvent),
  }),
  exportAudit: route('GET /v1/audit/export', 'audit:read', 'The trail, then a signed closing record', {
    input: nothing,
    output: nothing,
    stream: 'application/x-ndjson',
  }),
  getAuditKey: route('GET /v1/audit/public-key', 'audit:read', 'The Ed25519 key that verifies the trail', {
    input: nothing,
    output: z.object({
      publicKey: z.string().describe('PEM'),
      retiredKeys: z
        .array(z.string())
        .describe('The keys before it, oldest first. Only an export from their time needs them'),
    }),
  }),
  verifyAudit: route('POST /v1/audit/verify', 'audit:read', 'Verify the live trail, and make a checkpoint', {
    input: z.strictObject({
      checkpoint: checkpoint.optional().describe('An earlier one, to catch a rollback'),
      incremental: z
        .boolean()
        .optional()
        .describe('Read only the events after the last checkpoint, where that is enough'),
    }),
    output: verification.extend({
      from: z.number().optional().describe('The first event that was read, if it was not the first of the trail'),
      checkpoint: checkpoint.nullable(),
    }),
  }),
  makeArchive: route(
    'POST /v1/audit/archives',
    'audit:archive',
    'Verify the trail, and give its old events as a signed file',
    {
      input: z.strictObject({ before: time }),
      output: nothing,
      stream: 'application/x-ndjson',
    },
  ),
  removeArchived: route(
    'POST /v1/audit/removals',
    'audit:archive',
    'Ask to remove the decryption events that a file holds',
    {
      input: z.strictObject({
        record: archiveRecord.describe('The last line of the file, once that has been saved and verified'),
        file: text(200).describe('Where the file is kept, for the approver and the trail'),
      }),
      output: z.object({ approval }),
    },
  ),
  getAuditState: route('GET /v1/audit/state', 'audit:read', 'The length of the trail and its last verification', {
    input: nothing,
    output: z.object({
      events: z.number(),
      archived: z.number().describe('Decryption events up to this one are in archive files'),
      verified: verification.extend({ time, checkpoint: checkpoint.nullable() }).nullable(),
    }),
  }),
};
