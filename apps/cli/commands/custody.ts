import type { Status } from '#api';
import { command, group } from '../command.js';
import { call, clientFor, connect, findTarget } from '../connection/connect.js';
import { Failure } from '../io/failure.js';
import { fields, table } from '../io/layout.js';
import { readSecret } from '../io/prompts.js';
import { reason, required, text } from '../options.js';
import { requested } from '../views/approval.js';
import { sealAdvice, settingsWith } from './service.js';

const sealState = (json: Status) => ({ json, text: sealAdvice(json) || 'Unsealed.' });

export const status = command({
  async run() {
    const target = await findTarget({ anonymous: true });
    const json = await clientFor(target).call('status', {});
    const facts = { Service: target.url, Version: json.version, Environment: json.environment, Custody: json.custody };
    return { json: { url: target.url, ...json }, text: [fields(facts), sealAdvice(json)] };
  },
});

export const unseal = command({
  options: { shareFile: text('file', 'read the share from this file') },
  notes: 'Each replica is unsealed on its own: point KEYROOM_URL at it, not at a load balancer.',
  async run({ shareFile }) {
    const client = await connect({ anonymous: true });
    const before = await client.call('status', {});
    if (!before.sealed) return { json: before, text: 'The service is not sealed.' };
    const share = await readSecret({ label: 'Your share', variable: 'KEYROOM_SHARE', file: shareFile });
    return sealState(await client.call('unseal', { share }));
  },
});

export const seal = command({
  options: { reason },
  run: async (input) => sealState(await call('seal', input)),
});

export const hsm = group({
  check: command({
    summary: 'Say which of the needed mechanisms a token has',
    notes: 'Set KEYROOM_PKCS11_MODULE, KEYROOM_PKCS11_TOKEN and KEYROOM_PKCS11_PIN (or KEYROOM_PKCS11_PIN_FILE).',
    async run() {
      const { checkToken } = await import('#kms/custody/pkcs11/check');
      const json = await checkToken(await settingsWith({}));
      const mechanisms = table(json.mechanisms, {
        mechanism: (row) => row.name,
        present: (row) => row.present,
        'needed for': (row) => row.purpose,
      });
      return {
        json,
        text: [
          mechanisms,
          json.ok && [
            '',
            `The token ${json.token} (${json.maker}, ${json.model}) lists every mechanism that Keyroom needs.`,
          ],
          json.softHsm && 'SoftHSM is software for testing, and gives no hardware protection.',
        ],
        failure: json.ok ? undefined : new Failure('mechanism_missing', `The token ${json.token} lacks a mechanism.`),
      };
    },
  }),

  'confirm-clone': command({
    summary: 'Record, with a second custodian, that a clone of the token holds a host key',
    args: '<name>',
    options: { clone: required(text('text', "the second token's label or serial number")) },
    notes: 'Keyroom cannot see the clone. Confirm only if you have checked that it holds this key.',
    run: async (input) =>
      requested(await call('confirmClone', input), `${input.name} is on record as held in ${input.clone}.`),
  }),
});
