import { ApiError, type Checklist, type Status } from '#api';
import { command, group } from '../command.js';
import { call, clientFor, connect, findTarget } from '../connection/connect.js';
import { Failure } from '../io/failure.js';
import { fields, table } from '../io/layout.js';
import { readSecret } from '../io/prompts.js';
import { flag, reason, required, text } from '../options.js';
import { requested } from '../views/approval.js';
import { describeChecklist } from '../views/checklist.js';
import { environmentOf, rehearsalNotice } from '../views/rehearsal.js';
import { dataDir, sealAdvice, settingsWith, without } from './service.js';

const sealState = (json: Status) => ({ json, text: sealAdvice(json) || 'Unsealed.' });

/** Undefined without a staff login, or from an older service: `status` answers anyone. */
async function checklistIfAllowed(): Promise<Checklist | undefined> {
  try {
    const target = await findTarget();
    return target.token === undefined ? undefined : await clientFor(target).call('getChecklist', {});
  } catch (error) {
    if (error instanceof ApiError || error instanceof Failure) return undefined;
    throw error;
  }
}

export const status = command({
  notes: 'For staff who are logged in to a new production installation, it also shows the next step.',
  async run() {
    const target = await findTarget({ anonymous: true });
    const json = await clientFor(target).call('status', {});
    const facts = {
      Service: target.url,
      Version: json.version,
      Environment: environmentOf(json),
      Custody: json.custody,
    };
    const checklist = json.environment === 'production' && !json.sealed ? await checklistIfAllowed() : undefined;
    return {
      json: { url: target.url, ...json, checklist },
      text: [
        fields(facts),
        json.rehearsal && rehearsalNotice,
        sealAdvice(json),
        checklist && describeChecklist(checklist, target.url),
      ],
    };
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

const needsToken =
  'Start the service with KEYROOM_PKCS11_MODULE, KEYROOM_PKCS11_TOKEN and KEYROOM_PKCS11_PIN set first.';

export const custody = group({
  show: command({
    summary: 'Say where the keys are',
    async run() {
      const json = await call('getCustody', {});
      return { json, text: [json.summary, json.caveats] };
    },
  }),

  migrate: command({
    summary: 'Move every key from software custody into a token, with a second custodian',
    options: { without },
    notes: `${needsToken} Decryptions wait while the keys move. If it is cut off, nothing has changed.`,
    run: async (input) =>
      requested(await call('migrateCustody', input), 'The keys are in the token.', [
        'After the move, clone the token and take a new backup. Earlier backups still open without the token.',
      ]),
  }),

  'enable-auto-unseal': command({
    summary: 'Let a token unseal software custody, with a second custodian',
    notes: `${needsToken} Keep the shares: they recover the keys, and end a \`keyroom seal\`.`,
    run: async () => requested(await call('enableAutoUnseal', {}), 'The token now unseals the service.'),
  }),

  'disable-auto-unseal': command({
    summary: 'Go back to unsealing with shares alone',
    options: { reason },
    async run(input) {
      const json = await call('disableAutoUnseal', input);
      const left = 'The key "keyroom unsealing" could not be erased from the token. Erase it with its maker\'s tools.';
      return { json, text: 'Each start now takes the shares.', warnings: json.keyErased ? [] : [left] };
    },
  }),
});

export const hsm = group({
  check: command({
    summary: 'Rehearse every operation in a token, and say which key types it can serve',
    options: { dataDir, retryPin: flag("send the PIN even if it was refused before, or is the token's last try") },
    notes:
      'Set KEYROOM_PKCS11_MODULE, KEYROOM_PKCS11_TOKEN and KEYROOM_PKCS11_PIN (or KEYROOM_PKCS11_PIN_FILE). ' +
      'It makes only temporary objects.',
    async run({ dataDir, retryPin }) {
      const { checkToken } = await import('#kms/custody/pkcs11/check');
      const json = await checkToken(await settingsWith({ dataDir }), { retryPin });
      const token = `The token ${json.token} (${json.maker}, ${json.model})`;
      const typesThat = (work: boolean) =>
        json.keyTypes
          .filter(({ ok }) => ok === work)
          .map(({ type }) => type)
          .join(', ');
      const lacks = json.usable
        ? `cannot serve ${typesThat(false)}`
        : 'cannot hold a master key, so it serves no key type';
      return {
        json,
        text: [
          table(json.operations, { operation: (row) => row.operation, works: (row) => row.ok }),
          [...new Set(json.operations.map(({ reason }) => reason))].map((why) => why !== null && ['', why]),
          json.ways.length > 0 && ['', table(json.ways, { to: (row) => row.purpose, 'it takes': (row) => row.way })],
          json.usable && ['', `${token} can serve ${json.ok ? 'every key type' : typesThat(true)}.`],
          json.softHsm && 'SoftHSM is software for testing, and gives no hardware protection.',
        ],
        failure: json.ok ? undefined : new Failure('mechanism_missing', `${token} ${lacks}.`),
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
