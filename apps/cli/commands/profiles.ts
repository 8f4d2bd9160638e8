import { existsSync } from 'node:fs';
import { limits } from '#api';
import { command, group } from '../command.js';
import { call } from '../connection/connect.js';
import { listing, listOptions } from '../connection/listing.js';
import { readInput } from '../io/files.js';
import { count, table, when } from '../io/layout.js';
import { integer, withDefault } from '../options.js';
import { requested } from '../views/approval.js';

const profileVersion = integer('this version instead of the newest active one', 1, 1e9);
const upload = async (path: string) => (await readInput(path, limits.file)).toString('base64');

export const profile = group({
  apply: command({
    summary: 'Check a profile and store it as a new version',
    args: '<file>',
    async run({ file }) {
      const json = await call('applyProfile', { file: await upload(file) });
      const done = json.approval ? 'is active' : 'already says this; nothing changed';
      return requested(json, `Profile ${json.name} version ${json.version} ${done}.`, json.warnings);
    },
  }),

  plan: command({
    summary: "Show a new reader's steps and time on the wire, for a file or a stored profile",
    args: '<profile>',
    options: { profileVersion, baud: withDefault(integer('line speed', 1200, 115_200), 9600) },
    async run({ profile, profileVersion, baud }) {
      const isFile = /^-$|[/\\]|\.ya?ml$/i.test(profile) || existsSync(profile);
      const source = isFile ? { file: await upload(profile) } : { name: profile, version: profileVersion };
      const json = await call('planProfile', { ...source, baud });
      const steps = table(json.steps, {
        step: (step) => step.title,
        evidence: (step) => step.evidence,
        commands: (step) => step.commands.length,
        bytes: (step) => step.bytes,
        seconds: (step) => step.seconds.toFixed(2),
      });
      const total = `${json.name}: ${count(json.bytes, 'byte')}, ${json.seconds.toFixed(1)} s at ${json.baud} baud.`;
      return { json, warnings: json.warnings, text: [steps, '', total] };
    },
  }),

  list: command({
    summary: 'List profile versions, newest first',
    args: '[name]',
    options: listOptions,
    run: ({ name, ...listLimit }) =>
      listing(listLimit, (paging) => call('listProfiles', { name, ...paging }), 'No profiles.', {
        name: (row) => row.name,
        version: (row) => row.version,
        state: (row) => row.state,
        output: (row) => row.output,
        by: (row) => row.createdBy,
        created: (row) => when(row.createdAt),
      }),
  }),

  show: command({
    summary: 'Print a profile as it was applied',
    args: '<name>',
    options: { profileVersion },
    async run({ name, profileVersion }) {
      const json = await call('getProfile', { name, version: profileVersion });
      const heading = `# Version ${json.version}, ${json.state}; applied by ${json.createdBy}, ${when(json.createdAt)}`;
      return { json, warnings: json.warnings, text: [heading, json.source.trimEnd().split(/\r?\n/)] };
    },
  }),
});
