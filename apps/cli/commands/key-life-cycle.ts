import type { AnswerOf, Key } from '#api';
import { command } from '../command.js';
import { call } from '../connection/connect.js';
import { count, indent, shellWord, when } from '../io/layout.js';
import type { Outcome } from '../io/output.js';
import { confirm } from '../io/prompts.js';
import { flag, reason } from '../options.js';
import { requested } from '../views/approval.js';

const yes = flag('do not ask for confirmation');

export const named = (key: Key) => `${key.name} (${key.type}, check value ${key.kcv})`;

function withdrawn(json: AnswerOf<'setKeyState'>): Outcome {
  const { count: total, serials } = json.affected;
  const report = `For the whole list: keyroom report create key-exposure ${shellWord(json.name)}`;
  return {
    json,
    text: [
      `${named(json)} is ${json.state}. ${count(total, 'device')} affected.`,
      indent(serials),
      total > 0 && report,
    ],
  };
}

const withdrawal = (state: 'decrypt-only' | 'compromised', summary: string) =>
  command({
    summary,
    args: '<name>',
    options: { reason, yes },
    async run({ name, reason, yes }) {
      await confirm(`Mark ${name} ${state}? This cannot be undone.`, yes);
      return withdrawn(await call('setKeyState', { name, state, reason }));
    },
  });

/** The subcommands of `keyroom key` that change a key's state. */
export const lifeCycle = {
  'request-again': command({
    summary: 'Ask again for a pending key whose request has ended',
    args: '<name>',
    async run(input) {
      const json = await call('requestKeyAgain', input);
      return requested(json, `${named(json)} is ${json.state}.`, json.warnings);
    },
  }),

  discard: command({
    summary: 'Erase a pending key, and free its name',
    args: '<name>',
    options: { reason, yes },
    async run({ name, reason, yes }) {
      await confirm(`Discard ${name}? This cannot be undone.`, yes);
      return { json: await call('discardKey', { name, reason }), text: `Discarded ${name}.` };
    },
  }),

  suspend: command({
    summary: 'Refuse every use of a key until two custodians resume it',
    args: '<name>',
    options: { reason, yes },
    async run({ name, reason, yes }) {
      await confirm(`Suspend ${name}? Its swipes are refused until it is resumed.`, yes);
      return withdrawn(await call('setKeyState', { name, state: 'suspended', reason }));
    },
  }),

  resume: command({
    summary: 'Return a suspended key to the state that it had',
    args: '<name>',
    options: { reason },
    async run(input) {
      const json = await call('resumeKey', input);
      return requested(json, `${named(json)} is ${json.state} again.`);
    },
  }),

  'decrypt-only': withdrawal('decrypt-only', 'Stop keying readers with a key; their swipes still decrypt'),
  compromise: withdrawal('compromised', 'Refuse every use of a key at once, and list the devices affected'),

  destroy: command({
    summary: "Erase a key's material and keep its record",
    args: '<name>',
    options: { reason, yes },
    async run({ name, reason, yes }) {
      await confirm(`Destroy ${name}? This cannot be undone.`, yes);
      const json = await call('destroyKey', { name, reason });
      const waits = [
        `${named(json)} will be destroyed at ${when(json.destroyAt)}.`,
        `To call that off: keyroom key cancel-destruction ${shellWord(name)} --reason TEXT`,
      ];
      return requested(json, json.destroyAt === null ? `Destroyed ${named(json)}.` : waits);
    },
  }),

  'cancel-destruction': command({
    summary: "Cancel a key's destruction during its seven-day wait",
    args: '<name>',
    options: { reason },
    async run(input) {
      const json = await call('cancelKeyDestruction', input);
      return { json, text: `${named(json)} is kept, and is ${json.state}.` };
    },
  }),
};
