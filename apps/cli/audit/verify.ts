import type { ArchivedRange, Checkpoint, Verification } from '#api';
import type { FileVerification } from '#kms/audit/verifier';
import { command } from '../command.js';
import { connect } from '../connection/connect.js';
import { explain, Failure, UsageError } from '../io/failure.js';
import { readText, writeOutput } from '../io/files.js';
import { count } from '../io/layout.js';
import { toJson, type Outcome } from '../io/output.js';
import { flag, many, text } from '../options.js';
import { ExportEnd, readCheckpoint, trailFile } from './files.js';

type Result = FileVerification & { checkpoint: Checkpoint | null; from?: number; archivesRead?: string[] };

export async function verifyFile(path: string, publicKey: string, earlier?: Checkpoint): Promise<Result> {
  const { verifyExport } = await import('#kms/audit/verifier');
  const end = new ExportEnd();
  const verification = await verifyExport(end.watch(trailFile(path)), publicKey, earlier);
  return { ...verification, checkpoint: (verification.ok && end.closing) || null };
}

const covers = ({ first, last }: ArchivedRange, { events }: Checkpoint) => events >= first && events <= last;

/** Verifies the trail, and then that each file is one of its archives. */
async function withArchives(
  verifyTrail: (earlier?: Checkpoint) => Promise<Result>,
  paths: string[],
  earlier?: Checkpoint,
): Promise<Result & { broken?: string }> {
  if (paths.length === 0) return verifyTrail(earlier);
  // This refusal comes only for a genuine checkpoint, which an archive must then answer for.
  let open: Checkpoint | undefined;
  const trail = await verifyTrail(earlier).catch((error: unknown) => {
    if (explain(error).code !== 'checkpoint_archived') throw error;
    open = earlier;
    return verifyTrail();
  });
  if (!trail.ok) return trail;
  const ranges = trail.archives ?? [];
  const { verifyArchiveOf } = await import('#kms/audit/verifier');
  for (const path of paths) {
    const { archive, ...result } = await verifyArchiveOf(ranges, trailFile(path), open);
    if (!archive) return { ...result, checkpoint: null, broken: path };
    if (open && covers(archive, open)) open = undefined;
  }
  if (!open) return { ...trail, archivesRead: paths };
  throw new Failure(
    'checkpoint_archived',
    `The checkpoint is at event ${open.events}, which is in none of these archives.`,
  );
}

export function brokenAt({ firstBad }: Verification, what = 'The trail'): Failure {
  const where = firstBad ? ` at event ${firstBad.seq}: ${firstBad.reason}` : '.';
  return new Failure('audit_broken', `${what} does not verify${where}`);
}

function verdict({ broken, ...json }: Result & { broken?: string }): Outcome {
  if (!json.ok) return { json, text: [], failure: brokenAt(json, broken) };
  const { archive, archives = [], archivesRead = [], events, from = 1 } = json;
  if (archive) {
    const holds = `events ${archive.first} to ${archive.last}, with ${count(archive.decryptions, 'decryption event')}`;
    return { json, text: [`The archive is sound: ${holds}.`, `SHA-256 of its events: ${archive.sha256}`] };
  }
  const read =
    archivesRead.length > 0 ? `Sound, and part of this trail: ${archivesRead.join(', ')}.` : 'They were not read.';
  return {
    json,
    text: [
      from > 1
        ? `The trail is sound from event ${from}, after its last checkpoint, to event ${events}.`
        : `The trail is sound: ${count(events, 'event')}.`,
      archives.length > 0 &&
        `The decryptions up to event ${archives.at(-1)?.last} are in ${count(archives.length, 'archive')}. ${read}`,
    ],
  };
}

export const verify = command({
  summary: 'Verify the live trail, or an export or an archive offline',
  args: '[file]',
  options: {
    publicKey: text('file', 'for an export or an archive: the key from `audit public-key`'),
    checkpoint: text('file', 'an earlier checkpoint, to catch a trail that was rolled back'),
    saveCheckpoint: text('file', 'if the trail is sound, write a checkpoint for next time'),
    incremental: flag('for the live trail: read only the events after the last checkpoint'),
    archive: many(text('file', 'archives to verify too, as parts of this trail')),
  },
  async run({ file, publicKey, checkpoint, saveCheckpoint, incremental, archive = [] }) {
    if ((file === undefined) !== (publicKey === undefined)) {
      throw new UsageError('Give an export and --public-key to verify offline, or neither for the live trail.');
    }
    if (incremental && (file !== undefined || archive.length > 0)) {
      throw new UsageError('--incremental is for the live trail alone.');
    }
    const verifyTrail = async (earlier?: Checkpoint) =>
      file !== undefined && publicKey !== undefined
        ? verifyFile(file, await readText(publicKey), earlier)
        : (await connect({ noTimeout: true })).call('verifyAudit', { checkpoint: earlier, incremental });
    const json = await withArchives(
      verifyTrail,
      archive,
      checkpoint === undefined ? undefined : await readCheckpoint(checkpoint),
    );
    if (json.ok && saveCheckpoint !== undefined) {
      if (!json.checkpoint) throw new Failure('no_checkpoint', 'The file is sound, but it gave no checkpoint to save.');
      await writeOutput(saveCheckpoint, `${toJson(json.checkpoint)}\n`);
    }
    return verdict(json);
  },
});
