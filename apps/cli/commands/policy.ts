import { policyControls, type Policy } from '#api';
import { command, group } from '../command.js';
import { call } from '../connection/connect.js';
import { UsageError } from '../io/failure.js';
import { indent, table, when } from '../io/layout.js';
import type { Lines } from '../io/output.js';
import { requested } from '../views/approval.js';

function describe({ controls, hostKeys }: Policy): Lines {
  const copies = table(hostKeys, {
    key: (key) => key.name,
    kcv: (key) => key.kcv,
    'backed up': ({ backup }) => backup && when(backup.at),
    ...(hostKeys.some(({ clone }) => clone) && { clone: ({ clone }) => clone?.name }),
    "backup's SHA-256": ({ backup }) => backup && (backup.sha256 ?? 'the one that was restored'),
  });
  return [
    table(controls, {
      control: (control) => control.name,
      state: (control) => (control.on ? 'on' : 'off'),
      'while it is on': (control) => control.description,
    }),
    controls.map(({ name, waiting }) => waiting !== null && `A request to turn off ${name} is waiting: ${waiting}`),
    hostKeys.length > 0 && ['', 'Host keys', indent(copies)],
  ];
}

export const policy = group({
  show: command({
    summary: 'Show which controls are on, and where each host key has a copy',
    async run() {
      const json = await call('getPolicy', {});
      return { json, text: describe(json), warnings: json.warnings };
    },
  }),

  set: command({
    summary: 'Turn a control on, or ask to turn it off',
    args: '<control> <state>',
    notes: `The controls: ${policyControls.join(', ')}.\nThe state is on or off. In production, off needs a second administrator.`,
    async run({ control: name, state }) {
      const control = policyControls.find((known) => known === name);
      if (!control) throw new UsageError(`There is no such control. Choose from ${policyControls.join(', ')}.`);
      if (state !== 'on' && state !== 'off') throw new UsageError('Give the state as on or off.');
      const json = await call('setPolicyControl', { control, on: state === 'on' });
      return requested(json, `${control} is ${state}.`, json.warnings);
    },
  }),
});
