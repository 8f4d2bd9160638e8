import { checkpoint as checkpointSchema, type Checkpoint, type Verification } from '#api';
import { command, group } from '../command.js';
import { call, connect } from '../connection/connect.js';
import { download, incompleteDownload } from '../connection/download.js';
import { listing, listOptions } from '../connection/listing.js';
import { Failure, UsageError } from '../io/failure.js';
import { openInput, readText, writeOutput } from '../io/files.js';
import { count, shellWord } from '../io/layout.js';
import { toJson, type Outcome } from '../io/output.js';
import { required, text, time } from '../options.js';
import { eventColumns } from '../views/events.js';

function parseCheckpoint(line: string): Checkpoint | undefined {
  try {
    return checkpointSchema.parse(JSON.parse(line));
  } catch {
    return undefined;
  }
}

/** Passes an export through and keeps its end, where the closing record is. */
class ExportEnd {
  private tail = Buffer.alloc(0);

  async *watch(bytes: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    for await (const chunk of bytes) {
      this.tail = Buffer.concat([this.tail, chunk.subarray(-4096)]).subarray(-4096);
      yield chunk;
    }
  }

  get closing(): Checkpoint | undefined {
    // Without its zero bytes, an export that was saved again as UTF-16 reads as ASCII.
    const record = parseCheckpoint(
      this.tail
        .toString()
        .replaceAll('\0', '')
        .trimEnd()
        .split(/[\r\n]/)
        .at(-1) ?? '',
    );
    return record?.type === 'closing' ? record : undefined;
  }
}

async function readCheckpoint(path: string): Promise<Checkpoint> {
  const found = parseCheckpoint(await readText(path));
  if (!found) throw new Failure('bad_checkpoint', `${path} is not a checkpoint. --save-checkpoint writes one.`);
  return found;
}

async function verifyFile(path: string, publicKey: string, earlier: Checkpoint | undefined) {
  const { verifyExport } = await import('#kms/audit/verifier');
  const end = new ExportEnd();
  const verification = await verifyExport(end.watch((await openInput(path)).bytes), publicKey, earlier);
  return { ...verification, checkpoint: (verification.ok && end.closing) || null };
}

function verdict(json: Verification): Outcome {
  if (json.ok) return { json, text: `The trail is sound: ${count(json.events, 'event')}.` };
  const where = json.firstBad ? ` at event ${json.firstBad.seq}: ${json.firstBad.reason}` : '.';
  return { json, text: [], failure: new Failure('audit_broken', `The trail does not verify${where}`) };
}

export const audit = group({
  list: command({
    summary: 'Search the trail, newest first',
    options: {
      device: text('serial', 'events of this device'),
      key: text('name', 'events of this key'),
      actor: text('name', 'events by this person or token'),
      batch: text('name', 'events of this batch'),
      merchant: text('name', 'events of this merchant'),
      kind: text('kind', 'events of this kind'),
      reference: text('text', 'swipes that a merchant sent with this reference'),
      from: time('from this time'),
      to: time('before this time'),
      ...listOptions,
    },
    run({ limit, all, ...filter }) {
      const { detail, ...columns } = eventColumns;
      return listing({ limit, all }, (paging) => call('searchAudit', { ...filter, ...paging }), 'No events.', {
        ...columns,
        device: (event) => event.device,
        detail,
      });
    },
  }),

  export: command({
    summary: 'Write the whole trail as JSON Lines, with a signed closing record',
    options: { out: required(text('file', 'where to write it')) },
    async run({ out }) {
      const client = await connect();
      const end = new ExportEnd();
      async function* whole() {
        yield* end.watch(download(await client.open('exportAudit', {}), 'export'));
        if (!end.closing) throw incompleteDownload('export');
      }
      const bytes = await writeOutput(out, whole());
      const events = end.closing?.events ?? 0;
      return {
        json: { file: out, events, bytes },
        text: [
          `Wrote ${count(events, 'event')} to ${out}.`,
          `To check it offline: keyroom audit verify ${shellWord(out)} --public-key KEY`,
        ],
      };
    },
  }),

  'public-key': command({
    summary: 'Print or save the key that verifies the trail',
    options: { out: text('file', 'where to write it') },
    async run({ out }) {
      const { publicKey } = await call('getAuditKey', {});
      if (out === undefined) return { json: { publicKey }, text: publicKey.trimEnd().split('\n') };
      await writeOutput(out, publicKey);
      return { json: { publicKey, file: out }, text: `Wrote ${out}. Keep it where the service cannot change it.` };
    },
  }),

  verify: command({
    summary: 'Verify the live trail, or an export offline',
    args: '[file]',
    options: {
      publicKey: text('file', 'for an export: the key from `audit public-key`'),
      checkpoint: text('file', 'an earlier checkpoint, to catch a trail that was rolled back'),
      saveCheckpoint: text('file', 'if the trail is sound, write a checkpoint for next time'),
    },
    async run({ file, publicKey, checkpoint, saveCheckpoint }) {
      if ((file === undefined) !== (publicKey === undefined)) {
        throw new UsageError('Give an export and --public-key to verify offline, or neither for the live trail.');
      }
      const earlier = checkpoint === undefined ? undefined : await readCheckpoint(checkpoint);
      const json =
        file !== undefined && publicKey !== undefined
          ? await verifyFile(file, await readText(publicKey), earlier)
          : await (await connect({ noTimeout: true })).call('verifyAudit', { checkpoint: earlier });
      if (json.ok && saveCheckpoint !== undefined) {
        if (!json.checkpoint)
          throw new Failure('no_checkpoint', 'The trail is sound, but it gave no checkpoint to save.');
        await writeOutput(saveCheckpoint, `${toJson(json.checkpoint)}\n`);
      }
      return verdict(json);
    },
  }),
});
