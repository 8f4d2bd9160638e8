import { z } from 'zod';
import { done, name, nothing, pageOf, paging, reason, route, time } from './route.js';

export const status = z.object({
  version: z.string(),
  environment: z.enum(['test', 'production']),
  rehearsal: z
    .boolean()
    .describe('Made by `keyroom demo --production`: it has the rules of production, and is not real'),
  custody: z.enum(['software', 'pkcs11']),
  sealed: z.boolean(),
  shares: z.object({ given: z.number(), threshold: z.number(), total: z.number() }).nullable(),
});
export type Status = z.output<typeof status>;

export const custodyAccount = z.object({
  custody: status.shape.custody,
  token: z
    .object({ label: z.string(), maker: z.string(), model: z.string() })
    .nullable()
    .describe('As the PKCS#11 token reports itself'),
  autoUnseal: z.string().nullable().describe('The label of the token that unseals software custody'),
  summary: z.string().describe('Where the keys are'),
  caveats: z.array(z.string()).describe('Which keys are, or have been, somewhere else'),
});

export const attention = z.object({
  kind: z.enum([
    'approval',
    'ceremony',
    'key',
    'ca-key-set',
    'device',
    'audit',
    'station',
    'certificate',
    'policy',
    'ksn',
    'altered-row',
    'alert',
  ]),
  subject: z.string().describe('The name, serial or ID to open'),
  message: z.string(),
});
export type Attention = z.output<typeof attention>;

export const overview = z.object({
  devices: z.record(z.string(), z.number()).describe('By state'),
  hours: z
    .array(
      z.object({
        hour: time,
        provisioned: z.number(),
        runsFailed: z.number(),
        decrypted: z.number(),
        decryptionsRefused: z.number(),
      }),
    )
    .describe('The last 24, oldest first'),
  failures: z
    .array(z.object({ code: z.string(), count: z.number(), message: z.string().describe('Of the latest such run') }))
    .describe('Why runs failed or were refused in those hours'),
  openBatches: z
    .array(z.object({ name: z.string(), merchant: z.string(), listed: z.number(), provisioned: z.number() }))
    .describe('The newest 10'),
  lastBackupAt: time.nullable().describe('When the last whole backup was sent, or the restored one was taken'),
  attention: z.array(attention),
});
export type Overview = z.output<typeof overview>;

export const webhook = z.object({
  name: z.string(),
  url: z.string(),
  topics: z.array(z.enum(['device', 'batch', 'alert', 'audit'])),
  createdAt: time,
  lastDeliveryAt: time.nullable(),
  lastError: z.string().nullable(),
});
export type Webhook = z.output<typeof webhook>;

export const operationRoutes = {
  health: route('GET /v1/health', 'public', 'Answers while the process lives', { input: nothing, output: done }),
  ready: route('GET /v1/ready', 'public', '503 unless the database and custody can serve', {
    input: nothing,
    output: done,
  }),
  status: route('GET /v1/status', 'public', 'The environment, and whether this replica is sealed', {
    input: nothing,
    output: status,
  }),
  openApi: route('GET /v1/openapi.json', 'public', 'This OpenAPI document', {
    input: nothing,
    output: z.record(z.string(), z.unknown()),
  }),
  unseal: route('POST /v1/unseal', 'public', 'Give this replica one share; the share is the credential', {
    input: z.strictObject({ share: z.string().max(400) }),
    output: status,
  }),
  seal: route('POST /v1/seal', 'custody:seal', 'Make every replica forget the master key', {
    input: z.strictObject({ reason }),
    output: status,
  }),
  metrics: route('GET /v1/metrics', 'overview:read', 'Prometheus metrics of this replica', {
    input: nothing,
    output: nothing,
    stream: 'text/plain',
  }),
  overview: route('GET /v1/overview', 'overview:read', 'Throughput, failures and what needs attention', {
    input: nothing,
    output: overview,
  }),
  getCustody: route('GET /v1/custody', 'overview:read', 'Where the keys are, and which can leave or have left', {
    input: nothing,
    output: custodyAccount,
  }),
  backup: route('POST /v1/backups', 'backup:create', 'A consistent snapshot, encrypted under the passphrase', {
    input: z.strictObject({
      passphrase: z.string().trim().min(12, 'a passphrase has at least 12 characters').max(1024),
    }),
    output: nothing,
    stream: 'application/octet-stream',
  }),

  listWebhooks: route('GET /v1/webhooks', 'webhooks:manage', 'List webhooks', {
    input: z.strictObject(paging),
    output: pageOf(webhook),
  }),
  createWebhook: route('POST /v1/webhooks', 'webhooks:manage', 'Add a webhook; its signing secret is shown once', {
    input: z.strictObject({
      name,
      url: z.url({ protocol: /^https?$/ }).max(2000),
      topics: webhook.shape.topics.min(1).max(4).default(['device', 'batch']),
    }),
    output: webhook.extend({ secret: z.string() }),
  }),
  deleteWebhook: route('DELETE /v1/webhooks/:name', 'webhooks:manage', 'Remove a webhook', {
    input: z.strictObject({ name }),
    output: done,
  }),
};
