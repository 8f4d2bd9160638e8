import { access, constants } from 'node:fs/promises';
import { command } from '../command.js';
import { connect } from '../connection/connect.js';
import { download } from '../connection/download.js';
import { fileFailure } from '../io/failure.js';
import { writeOutput } from '../io/files.js';
import { count, when } from '../io/layout.js';
import { readSecret } from '../io/prompts.js';
import { required, text } from '../options.js';
import { environmentOf } from '../views/rehearsal.js';
import { dataDir, serveCommand, settingsWith } from './service.js';

const passphraseFile = text('file', 'read the passphrase from this file; or set KEYROOM_PASSPHRASE');
const secret = { label: 'Backup passphrase', variable: 'KEYROOM_PASSPHRASE' };

export const backup = command({
  options: { out: required(text('file', 'where to write it')), passphraseFile },
  async run({ out, passphraseFile }) {
    const client = await connect({ noTimeout: true });
    const snapshot = async () => {
      const passphrase = await readSecret({ ...secret, file: passphraseFile, twice: true });
      return download(await client.open('backup', { passphrase }), 'backup');
    };
    const bytes = await writeOutput(out, snapshot, { secret: true });
    return { json: { file: out, bytes }, text: `Wrote ${out} (${count(bytes, 'byte')}). Keep its passphrase apart.` };
  },
});

export const restore = command({
  args: '<file>',
  options: { dataDir, passphraseFile },
  notes: 'Do not run init first. With DATABASE_URL set, the backup goes into that database, which must be empty.',
  async run({ file, dataDir, passphraseFile }) {
    const settings = await settingsWith({ dataDir });
    await access(file, constants.R_OK).catch((error: unknown) => {
      throw fileFailure('read', file, error);
    });
    const passphrase = await readSecret({ ...secret, file: passphraseFile });
    const { restore } = await import('#kms/backup/restore');
    const json = await restore(settings, file, passphrase);
    return {
      json,
      warnings: json.warnings,
      text: [
        `Restored a ${environmentOf(json)} installation as of ${when(json.createdAt)}, with ${count(json.events, 'event')}.`,
        json.environment === 'production' &&
          settings.tls === undefined &&
          `The server's TLS key is not in a backup: copy the old tls folder into ${settings.dataDir}.`,
        `Next: ${serveCommand(dataDir)}`,
      ],
    };
  },
});
