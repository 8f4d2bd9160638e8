import { limits } from '#api';
import { examineCaKeys, isTestCaKey, type CaKey } from '#card';
import { decodeSheets } from '#intake';
import { command, group } from '../command.js';
import { call } from '../connection/connect.js';
import { listing, listOptions } from '../connection/listing.js';
import { readInput } from '../io/files.js';
import { count, table, when } from '../io/layout.js';
import { flag } from '../options.js';
import { requested } from '../views/approval.js';
import { verdictOn } from '../views/verdict.js';

function notesOn(key: CaKey): string[] {
  const expired = key.expiry !== null && key.expiry < new Date().toISOString().slice(0, 10);
  return [...(expired ? ['expired'] : []), ...(isTestCaKey(key) ? ['published test key'] : [])];
}

const keyTable = (keys: CaKey[]) =>
  table(keys, {
    rid: (key) => key.rid,
    index: (key) => key.index,
    bits: (key) => key.modulus.length * 4,
    checksum: (key) => key.checksum,
    expiry: (key) => key.expiry,
    note: notesOn,
  });

const options = { skipBad: flag('leave bad keys out and take the rest') };

export const capk = group({
  check: command({
    summary: 'Read a CA key file, offline, and verify its checksums',
    args: '<file>',
    options,
    async run({ file, skipBad }) {
      const json = examineCaKeys(await decodeSheets(await readInput(file, limits.file)), { skipBad });
      const { keys, faults, warnings } = json;
      const verdict = faults.length > 0 ? `${faults.length} more left out` : verdictOn(warnings);
      return { json, warnings, text: [keyTable(keys), '', `${count(keys.length, 'key')}, with ${verdict}.`] };
    },
  }),

  import: command({
    summary: 'Store a CA key file as a new version of a set',
    args: '<set> <file>',
    options,
    async run({ set, file, skipBad }) {
      const content = (await readInput(file, limits.file)).toString('base64');
      const json = await call('importCaKeys', { name: set, file: content, skipBad });
      const state = json.approval ? 'is active' : 'already holds these keys; nothing changed';
      return requested(json, [keyTable(json.keys), '', `Set ${set} version ${json.version} ${state}.`], json.warnings);
    },
  }),

  list: command({
    summary: 'List versions of CA key sets, newest first',
    args: '[set]',
    options: listOptions,
    run: ({ set, ...listLimit }) =>
      listing(listLimit, (paging) => call('listCaKeySets', { name: set, ...paging }), 'No CA key sets.', {
        set: (row) => row.name,
        version: (row) => row.version,
        state: (row) => row.state,
        keys: (row) => row.keys.length,
        warnings: (row) => row.warnings.length || undefined,
        created: (row) => when(row.createdAt),
      }),
  }),
});
