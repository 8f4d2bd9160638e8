import { existsSync } from 'node:fs';
import { open, rm } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import type { KeyroomClient } from '#api';
import { command } from '../command.js';
import { connect } from '../connection/connect.js';
import { download } from '../connection/download.js';
import { Failure, UsageError } from '../io/failure.js';
import { writeOutput } from '../io/files.js';
import { count, shellWord } from '../io/layout.js';
import { required, text, time } from '../options.js';
import { requested } from '../views/approval.js';
import { gzipped } from './files.js';
import { brokenAt, verifyFile } from './verify.js';

/** So that the file's name outlasts a power cut, as its content does. Windows cannot open a folder. */
async function syncFolder(path: string): Promise<void> {
  if (process.platform === 'win32') return;
  const folder = await open(dirname(path));
  await folder.sync().finally(() => folder.close());
}

async function save(client: KeyroomClient, before: string, out: string): Promise<void> {
  if (existsSync(out)) {
    throw new Failure('file_exists', `${out} exists, and may be the only copy of an archive. Name another file.`);
  }
  await writeOutput(out, async () => {
    const bytes = download(await client.open('makeArchive', { before }), 'archive');
    return out.endsWith('.gz') ? gzipped(bytes) : bytes;
  });
  await syncFolder(out);
}

export const archive = command({
  summary: 'Move old decryption events out of the database, into a signed file',
  options: {
    before: time('archive the events before this time'),
    out: required(
      text('file', 'a new file, gzipped if its name ends in .gz; without --before, one that was made earlier'),
    ),
  },
  async run({ before, out }) {
    if (out === '-') throw new UsageError('Name a file: the archive is read back before anything is removed.');
    if (before === undefined && !existsSync(out)) throw new UsageError('Say which events to archive, with --before.');
    const client = await connect({ noTimeout: true });
    const { publicKey } = await client.call('getAuditKey', {});
    if (before !== undefined) await save(client, before, out);

    const readBack = await verifyFile(out, publicKey);
    const { archive: record } = readBack;
    if (!record) {
      if (before !== undefined) await rm(out);
      if (readBack.ok) throw new Failure('not_an_archive', `${out} is an export, not an archive.`);
      throw brokenAt(readBack, `Nothing was removed, as ${out}`);
    }
    const { approval } = await client.call('removeArchived', { record, file: resolve(out).slice(-200) });
    const { first, last, decryptions, sha256 } = record;
    const saved = `${out} holds events ${first} to ${last}, and was read back and verified.`;
    const json = { file: out, first, last, decryptions, sha256, approval };
    const outcome = requested(json, `${count(decryptions, 'decryption event')} left the database. Keep the file.`);
    const check = `The approver can check it first: keyroom audit verify ${shellWord(out)} --public-key KEY`;
    return { ...outcome, text: [saved, outcome.text, approval.state === 'pending' && check] };
  },
});
