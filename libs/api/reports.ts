import { z } from 'zod';
import { id, nothing, pageOf, paging, route, text, time } from './route.js';

/** The reports that come in each of `reportFormats`. */
export const reportKinds = [
  'injection-certificate',
  'batch-reconciliation',
  'key-inventory',
  'key-exposure',
  'decryption-use',
  'controls',
  'access-review',
  'ceremony-form',
] as const;

/** The documents of a carton and of a destruction. Operators may have these for their own work. */
export const shippingReportKinds = ['packing-list', 'destruction-certificate'] as const;

/** Every kind: those of `reportKinds`, a batch's certificates and files, and the documents of shipping. */
export const allReportKinds = [
  ...reportKinds,
  'batch-certificates',
  'processor-file',
  'batch-labels',
  ...shippingReportKinds,
] as const;
export type ReportKind = (typeof allReportKinds)[number];

/** The kinds whose subject is a batch. Operators may have these, for batches that they created or ran. */
export const batchReportKinds = [
  'batch-reconciliation',
  'batch-certificates',
  'processor-file',
  'batch-labels',
] as const;

export const reportFormats = ['pdf', 'csv', 'json'] as const;
const allFormats = [...reportFormats, 'zpl'] as const;
export type ReportFormat = (typeof allFormats)[number];

/** The formats that a kind of report comes in, with the usual one first. */
export function reportFormatsOf(kind: ReportKind): readonly ReportFormat[] {
  if (kind === 'processor-file') return ['csv'];
  if (kind === 'batch-certificates') return ['pdf', 'json'];
  return kind === 'batch-labels' ? ['pdf', 'zpl'] : reportFormats;
}

export const report = z.object({
  id,
  kind: z.enum(allReportKinds),
  format: z.enum(allFormats),
  subject: z.string().nullable(),
  state: z.enum(['queued', 'running', 'ready', 'failed']),
  progress: z.number().describe('0 to 1'),
  error: z.string().nullable(),
  fileName: z.string(),
  bytes: z.number().nullable(),
  sha256: z.string().nullable(),
  requestedBy: z.string(),
  requestedAt: time,
});
export type Report = z.output<typeof report>;

export const reportRoutes = {
  createReport: route('POST /v1/reports', 'reports:ask', 'Queue a report', {
    input: z.strictObject({
      kind: z.enum(allReportKinds),
      format: z
        .enum(allFormats)
        .default('pdf')
        .describe(
          '`processor-file` needs csv; `batch-certificates` takes pdf or json; `batch-labels` takes pdf or zpl; no other kind takes zpl',
        ),
      subject: text(64)
        .optional()
        .describe(
          'The device, batch, key, ceremony, carton or number of a destruction that the kind needs; for decryption use, optionally a merchant',
        ),
      from: time.optional().describe('For decryption use'),
      to: time.optional(),
    }),
    output: report,
  }),
  listReports: route('GET /v1/reports', 'reports:ask', 'List reports, newest first', {
    input: z.strictObject(paging),
    output: pageOf(report),
  }),
  getReport: route('GET /v1/reports/:id', 'reports:ask', "Show a report's progress", {
    input: z.strictObject({ id }),
    output: report,
  }),
  downloadReport: route('GET /v1/reports/:id/file', 'reports:ask', 'Download a report that is ready', {
    input: z.strictObject({ id }),
    output: nothing,
    stream: 'application/octet-stream',
  }),
};
