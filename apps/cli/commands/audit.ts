import { archive } from '../audit/archive.js';
import { ExportEnd } from '../audit/files.js';
import { verify } from '../audit/verify.js';
import { command, group } from '../command.js';
import { call, connect } from '../connection/connect.js';
import { download, incompleteDownload } from '../connection/download.js';
import { listing, listOptions } from '../connection/listing.js';
import { writeOutput } from '../io/files.js';
import { count, shellWord } from '../io/layout.js';
import { required, text, time } from '../options.js';
import { eventColumns } from '../views/events.js';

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
    summary: 'Write the trail as JSON Lines, with a signed closing record',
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

  verify,
  archive,
});
