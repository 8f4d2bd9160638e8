import { setTimeout as sleep } from 'node:timers/promises';
import { limits, type BulkExport } from '#api';
import { command } from '../command.js';
import { call, connect } from '../connection/connect.js';
import { download } from '../connection/download.js';
import { listing, listOptions } from '../connection/listing.js';
import { explain, Failure, UsageError } from '../io/failure.js';
import { readInput, writeOutput } from '../io/files.js';
import { count, shellWord, when } from '../io/layout.js';
import type { Outcome } from '../io/output.js';
import { Progress } from '../io/progress.js';
import { required, text } from '../options.js';
import { waitingFor } from '../views/approval.js';

const fetchCommand = (id: string, out: string) => `keyroom key fetch-initial ${id} --out ${shellWord(out)}`;

async function settled(id: string): Promise<BulkExport> {
  const progress = new Progress();
  try {
    for (let pauseMs = 50; ; pauseMs = Math.min(1000, pauseMs * 1.5)) {
      const found = await call('getBulkExport', { id });
      if (found.state !== 'issuing' && found.state !== 'recording') return found;
      progress.update(found.state === 'issuing' ? 'Giving out KSNs' : 'Writing the trail', found.progress);
      await sleep(pauseMs);
    }
  } finally {
    progress.clear();
  }
}

/** Waits for an approved export, and writes its file whole or not at all. */
async function save(id: string, out: string): Promise<Outcome & { json: object }> {
  const found = await settled(id);
  if (found.state !== 'ready') {
    throw new Failure(`export_${found.state}`, found.reason ?? 'The export is waiting for a second custodian.');
  }
  try {
    const open = async () => download(await (await connect()).open('fetchBulkExport', { id }), 'file of keys');
    await writeOutput(out, open, { secret: true });
  } catch (error) {
    const { code, message } = explain(error);
    throw new Failure(code, `${message}\nThe terminals have their KSNs. To try again: ${fetchCommand(id, out)}`);
  }
  const warnings = [];
  for await (const range of (await connect()).all('listKsnRanges', { key: found.key })) {
    if (range.merchant === found.merchant && range.state !== 'spent') warnings.push(...range.warnings);
  }
  const json = { export: found, devices: found.devices, file: out };
  return { json, warnings, text: `Wrote the initial keys of ${count(found.devices, 'terminal')} to ${out}.` };
}

interface ManifestExport {
  name: string;
  merchant: string;
  kek: string;
  manifest: string;
  out: string | undefined;
}

/** `keyroom key export-initial --manifest`. */
export async function exportManifest({ manifest, out, ...terms }: ManifestExport): Promise<Outcome> {
  if (out === undefined) throw new UsageError('With --manifest, give --out for the file of keys.');
  const file = new Uint8Array(await readInput(manifest, limits.manifest));
  const json = await call('createBulkExport', { ...terms, file });
  const { approval } = json;
  if (approval.state === 'pending') {
    const collect = `Then write the file: ${fetchCommand(json.export.id, out)}`;
    return { json, text: [approval.summary, waitingFor(approval), collect] };
  }
  const saved = await save(json.export.id, out);
  return { ...saved, json: { ...saved.json, approval } };
}

/** The subcommands of `keyroom key` that follow a bulk export. */
export const bulkExportCommands = {
  'fetch-initial': command({
    summary: 'Write the file of an approved `export-initial --manifest`',
    args: '<id>',
    options: { out: required(text('file', 'the CSV: serial, ksn, kcv and block')) },
    run: ({ id, out }) => save(id, out),
  }),

  'list-exports': command({
    summary: 'List the exports of initial keys that were asked for with a manifest',
    options: listOptions,
    run: (listLimit) =>
      listing(listLimit, (paging) => call('listBulkExports', paging), 'No bulk exports.', {
        id: (row) => row.id,
        key: (row) => row.key,
        merchant: (row) => row.merchant,
        terminals: (row) => row.devices,
        state: (row) => row.state,
        'asked by': (row) => row.requestedBy,
        'fetch by': (row) => when(row.expiresAt),
      }),
  }),
};
