import { setTimeout as sleep } from 'node:timers/promises';
import { limits, type Batch, type BatchLine } from '#api';
import { command, group } from '../command.js';
import { call } from '../connection/connect.js';
import { collect, listing, listOptions } from '../connection/listing.js';
import { Failure, UsageError } from '../io/failure.js';
import { readInput, writeOutput } from '../io/files.js';
import { count, fields, indent, table, when } from '../io/layout.js';
import type { Lines } from '../io/output.js';
import { Progress } from '../io/progress.js';
import { choice, flag, required, text } from '../options.js';
import { fetchList } from '../views/batch-list.js';
import { verdictOn } from '../views/verdict.js';
import { approveOptions, review } from './approvals.js';
import { answerOptions, askForAnswers, canAsk, givenAnswers } from './missing-readers.js';
import { formatFor, saveReport } from './reports.js';

function describe(batch: Batch): Lines {
  const { listed, provisioned, failed, unfinished, neverSeen, unlisted } = batch.totals;
  return [
    fields({
      Batch: batch.name,
      State: batch.state,
      Profile: `${batch.profile.name} v${batch.profile.version}`,
      Merchant: batch.merchant,
      Scan: batch.scan && "each reader's serial",
      Created: `${when(batch.createdAt)} by ${batch.createdBy}`,
      'Approved by': batch.approvedBy,
      Closed: when(batch.closedAt),
      Readers: `${listed} listed: ${provisioned} provisioned, ${failed} failed, ${neverSeen} never seen`,
      Unfinished: unfinished ? `${unfinished} still running, or abandoned by their station` : undefined,
      Unlisted: unlisted ? `${unlisted} tried` : undefined,
      'Unaccounted for': batch.unaccounted ? `${batch.unaccounted}; see \`keyroom batch account\`` : undefined,
    }),
    batch.reason?.split('\n'),
    batch.state === 'pending' && `Waiting for approval: keyroom batch approve ${batch.name}`,
    batch.state === 'open' && `To run it: keyroom station run --batch ${batch.name} --reader PORT`,
    batch.state === 'closed' && `For the record: keyroom report create batch-reconciliation ${batch.name}`,
    batch.state === 'closed' &&
      provisioned > 0 && [
        `For the processor: keyroom report create processor-file ${batch.name}`,
        `For the readers: keyroom batch labels ${batch.name}`,
      ],
  ];
}

async function imported(created: Batch): Promise<Batch> {
  const progress = new Progress();
  let batch = created;
  while (batch.state === 'importing') {
    progress.update('Waiting for a worker to import the manifest');
    await sleep(200);
    batch = await call('getBatch', { name: batch.name });
  }
  progress.clear();
  if (batch.state === 'rejected') throw new Failure('batch_rejected', batch.reason ?? 'The manifest was rejected.');
  return batch;
}

export const batch = group({
  check: command({
    summary: 'Read a manifest, offline, and say what it lists',
    args: '<file>',
    async run({ file }) {
      const bytes = await readInput(file, limits.manifest);
      const { columns, rows, warnings } = await (await import('#intake')).readManifest(bytes);
      type Row = (typeof rows)[number];
      const preview = table(rows.slice(0, 10), {
        row: (row) => row.row,
        serial: (row) => row.serial,
        ...Object.fromEntries(columns.map((column) => [`${column} `, (row: Row) => row.values[column]])),
      });
      return {
        json: { count: rows.length, columns, serials: rows.map((row) => row.serial), warnings },
        warnings,
        text: [preview, rows.length > 10 && '...', '', `${count(rows.length, 'reader')}, with ${verdictOn(warnings)}.`],
      };
    },
  }),

  create: command({
    summary: 'Create a batch from a manifest',
    args: '<name>',
    options: {
      profile: required(text('name', 'its newest active version is used')),
      merchant: required(text('name', 'whose readers they will be')),
      manifest: required(text('file', 'CSV, TSV, .xlsx, or one serial on each line')),
      scan: flag("have each reader's barcode scanned at the station; it must be the reader's own serial"),
    },
    async run({ manifest, scan, ...rest }) {
      const file = new Uint8Array(await readInput(manifest, limits.manifest));
      const json = await imported(await call('createBatch', { ...rest, file, scan: scan ? 'serial' : undefined }));
      return { json, warnings: json.warnings, text: describe(json) };
    },
  }),

  approve: command({
    summary: 'Approve a batch, which freezes it and opens it to stations',
    args: '<name>',
    options: approveOptions,
    async run({ name, ...options }) {
      const { approval, state } = await imported(await call('getBatch', { name }));
      if (approval === null) throw new Failure('batch_not_pending', `The batch ${name} is ${state}.`);
      await review(approval, options);
      const json = await call('getBatch', { name });
      return { json, text: describe(json) };
    },
  }),

  export: command({
    summary: "Save a batch's whole list as JSON Lines, checked against its request for approval",
    args: '<name>',
    options: { out: required(text('file', 'where to write it')) },
    async run({ name, out }) {
      const { approval, totals } = await imported(await call('getBatch', { name }));
      if (approval === null) throw new Failure('batch_not_pending', `The batch ${name} has no list.`);
      const request = await call('getApproval', { id: approval });
      await writeOutput(out, fetchList(request));
      const json = { file: out, count: totals.listed, sha256: request.content.listSha256 ?? null };
      return { json, text: `Wrote ${out} (${count(totals.listed, 'reader')}).` };
    },
  }),

  labels: command({
    summary: 'Save a label for each provisioned device, with its barcode, KSNs and check values',
    args: '<name>',
    options: {
      format: choice(
        'format',
        'for a label printer or A4 sheets (default: from the name given to --out, or else pdf)',
        ['zpl', 'pdf'],
      ),
      out: text('file', 'where to write them (default: a file named after the batch, in this folder)'),
    },
    async run({ name, format, out }) {
      const kind = 'batch-labels';
      return saveReport(
        await call('createReport', { kind, subject: name, format: format ?? formatFor(kind, out) }),
        out,
      );
    },
  }),

  close: command({
    summary: 'Close a batch and say what became of each reader that is missing',
    args: '<name>',
    options: answerOptions,
    notes: 'On a terminal it asks. A missing reader with no answer is recorded as unaccounted for.',
    async run({ name, ...options }) {
      const given = await givenAnswers(options);
      const asks = !given && canAsk() && (await call('getBatch', { name })).state === 'open';
      const json = await call('closeBatch', { name, answers: asks ? await askForAnswers(name) : given });
      return { json, warnings: json.warnings, text: describe(json) };
    },
  }),

  account: command({
    summary: 'Say, or correct, what became of readers that are missing from a closed batch',
    args: '<name>',
    options: answerOptions,
    async run({ name, ...options }) {
      const given = await givenAnswers(options);
      if (!given && !canAsk()) throw new UsageError('Give the answers with --answers or --missing.');
      const answers = given ?? (await askForAnswers(name));
      const json = await (answers.length > 0
        ? call('accountForReaders', { name, answers })
        : call('getBatch', { name }));
      return { json, warnings: json.warnings, text: describe(json) };
    },
  }),

  list: command({
    summary: 'List batches, newest first',
    options: listOptions,
    run: (listLimit) =>
      listing(listLimit, (paging) => call('listBatches', paging), 'No batches.', {
        name: (row) => row.name,
        state: (row) => row.state,
        profile: (row) => `${row.profile.name} v${row.profile.version}`,
        merchant: (row) => row.merchant,
        listed: (row) => row.totals.listed,
        provisioned: (row) => row.totals.provisioned,
        failed: (row) => row.totals.failed,
        created: (row) => when(row.createdAt),
      }),
  }),

  show: command({
    summary: 'Show a batch and the state of each of its lines',
    args: '<name>',
    options: {
      state: choice('state', 'only those lines', ['never-seen', 'unfinished', 'provisioned', 'failed', 'unlisted']),
      ...listOptions,
    },
    async run({ name, state, ...listLimit }) {
      const found = await call('getBatch', { name });
      const { items, more } = await collect(listLimit, (paging) => call('listBatchLines', { name, state, ...paging }));
      const lines = table(items, {
        serial: (line) => line.serial,
        row: (line) => line.row,
        state: (line) => line.state,
        code: (line) => line.code,
        tried: (line) => when(line.triedAt),
        step: (line) => line.step,
        ...(found.state === 'closed' && { answer: (line: BatchLine) => line.answer }),
      });
      return {
        json: { ...found, lines: items, more },
        warnings: found.warnings,
        text: [
          describe(found),
          items.length > 0 && ['', indent(lines)],
          more && 'There are more: add --all or --limit.',
        ],
      };
    },
  }),
});
