import { z } from 'zod';
import { reference } from './decryption.js';
import { nothing, pageOf, paging, route, text, time } from './route.js';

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

export const verification = z.object({
  ok: z.boolean(),
  events: z.number().describe('How many events passed verification'),
  firstBad: z.object({ seq: z.number(), reason: z.string() }).nullable(),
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
  exportAudit: route('GET /v1/audit/export', 'audit:read', 'The whole trail, then a signed closing record', {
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
    input: z.strictObject({ checkpoint: checkpoint.optional().describe('An earlier one, to catch a rollback') }),
    output: verification.extend({ checkpoint: checkpoint.nullable() }),
  }),
  getAuditState: route('GET /v1/audit/state', 'audit:read', 'The length of the trail and its last verification', {
    input: nothing,
    output: z.object({
      events: z.number(),
      verified: verification.extend({ time, checkpoint: checkpoint.nullable() }).nullable(),
    }),
  }),
};
