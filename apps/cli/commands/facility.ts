import type { Facility } from '#api';
import { command, group } from '../command.js';
import { call } from '../connection/connect.js';
import { UsageError } from '../io/failure.js';
import { fields, table } from '../io/layout.js';
import type { Outcome } from '../io/output.js';
import { flag } from '../options.js';

const options = { clear: flag('remove the name') };

function nameOrNull(name: string | undefined, clear: boolean | undefined): string | null {
  if ((name === undefined) !== (clear ?? false)) throw new UsageError('Give either a name or --clear.');
  return name ?? null;
}

function describe(json: Facility): Outcome {
  const people = table(json.people, { user: (row) => row.name, 'full name': (row) => row.fullName });
  const text = [
    fields({ Facility: json.name ?? '' }),
    '',
    json.people.length > 0 ? people : 'No user has a full name.',
  ];
  return { json, text };
}

export const facility = group({
  show: command({
    summary: "Show the facility's name and people's full names",
    run: async () => describe(await call('getFacility', {})),
  }),

  name: command({
    summary: 'Set the name that heads each report',
    args: '[name]',
    options,
    run: async ({ name, clear }) => describe(await call('nameFacility', { name: nameOrNull(name, clear) })),
  }),

  'full-name': command({
    summary: 'Set the name that reports print for a user',
    args: '<user> [name]',
    options,
    run: async ({ user, name, clear }) =>
      describe(await call('setFullName', { name: user, fullName: nameOrNull(name, clear) })),
  }),
});
