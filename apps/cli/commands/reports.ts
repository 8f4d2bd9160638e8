import { createHash } from 'node:crypto';
import { basename, extname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { allReportKinds, reportFormats, reportFormatsOf, type Report, type ReportFormat, type ReportKind } from '#api';
import { command, group } from '../command.js';
import { call, connect } from '../connection/connect.js';
import { download, incompleteDownload } from '../connection/download.js';
import { listing, listOptions } from '../connection/listing.js';
import { Failure, UsageError } from '../io/failure.js';
import { writeOutput } from '../io/files.js';
import { count, when } from '../io/layout.js';
import type { Outcome } from '../io/output.js';
import { Progress } from '../io/progress.js';
import { choice, flag, text, time } from '../options.js';

const out = text('file', "where to write it (default: the report's own name, in this folder)");

async function whenReady(queued: Report): Promise<Report> {
  const progress = new Progress();
  let report = queued;
  while (report.state === 'queued' || report.state === 'running') {
    progress.update(report.state === 'queued' ? 'Waiting for a worker' : 'Making the report', report.progress);
    await sleep(200);
    report = await call('getReport', { id: report.id });
  }
  progress.clear();
  if (report.state === 'failed') throw new Failure('report_failed', report.error ?? 'The report could not be made.');
  return report;
}

async function* checked({ id, sha256 }: Report): AsyncGenerator<Uint8Array> {
  const hash = createHash('sha256');
  for await (const chunk of download(await (await connect()).open('downloadReport', { id }), 'report')) {
    hash.update(chunk);
    yield chunk;
  }
  if (hash.digest('hex') !== sha256?.toLowerCase()) throw incompleteDownload('report');
}

/** The format that a file's name asks for, or else the usual one for this kind. */
export function formatFor(kind: ReportKind, out = ''): ReportFormat | undefined {
  const usual = reportFormatsOf(kind);
  return [...usual, ...reportFormats].find((known) => extname(out).toLowerCase() === `.${known}`) ?? usual[0];
}

export async function saveReport(queued: Report, out: string | undefined): Promise<Outcome> {
  const report = await whenReady(queued);
  const file = out ?? basename(report.fileName);
  const size = await writeOutput(file, checked(report));
  return { json: { ...report, file }, text: `Wrote ${file} (${count(size, 'byte')}).` };
}

export const report = group({
  create: command({
    summary: 'Make a report, wait for it and download it',
    args: '<kind> [subject]',
    options: {
      format: choice('format', 'the file format (default: from the name given to --out, or else pdf)', reportFormats),
      from: time('for decryption use: the start'),
      to: time('for decryption use: the end'),
      out,
      noWait: flag('only queue it'),
    },
    notes: [
      'Kinds:',
      '  injection-certificate SERIAL',
      '  batch-certificates BATCH (pdf or json)',
      '  batch-reconciliation BATCH',
      '  processor-file BATCH (always csv)',
      '  batch-labels BATCH (see `keyroom batch labels`)',
      '  packing-list CARTON',
      '  destruction-certificate NUMBER (see `keyroom track history --step destroyed`)',
      '  ceremony-form CEREMONY',
      '  key-inventory',
      '  key-exposure KEY',
      '  decryption-use [MERCHANT]',
      '  controls',
      '  access-review',
    ].join('\n'),
    async run({ kind: given, format, out, noWait, ...rest }) {
      const kind = allReportKinds.find((known) => known === given);
      if (!kind) throw new UsageError(`The kinds of report are ${allReportKinds.join(', ')}.`);
      const json = await call('createReport', { ...rest, kind, format: format ?? formatFor(kind, out) });
      return noWait ? { json, text: `Queued. To fetch it: keyroom report download ${json.id}` } : saveReport(json, out);
    },
  }),

  list: command({
    summary: 'List reports, newest first',
    options: listOptions,
    run: (listLimit) =>
      listing(listLimit, (paging) => call('listReports', paging), 'No reports.', {
        id: (row) => row.id,
        kind: (row) => row.kind,
        subject: (row) => row.subject,
        format: (row) => row.format,
        state: (row) => row.state,
        asked: (row) => when(row.requestedAt),
      }),
  }),

  download: command({
    summary: 'Download a report, once it is ready',
    args: '<id>',
    options: { out },
    run: async ({ id, out }) => saveReport(await call('getReport', { id }), out),
  }),
});
