import type { Status } from '#api';
import { command, type Values } from '../command.js';
import { UsageError } from '../io/failure.js';
import { indent, shellWord, table } from '../io/layout.js';
import { show, type Lines, type Outcome } from '../io/output.js';
import { stopped, stopSignal } from '../io/signals.js';
import { choice, flag, integer, many, text } from '../options.js';
import { environmentOf, rehearsalNotice } from '../views/rehearsal.js';

export const dataDir = text('folder', 'the installation; default KEYROOM_DATA_DIR, or .keyroom');
const listening = {
  dataDir,
  host: text('address', 'listen here; default KEYROOM_HOST, or 127.0.0.1'),
  port: integer('default KEYROOM_PORT, or 8420; 0 picks a free one', 0, 65_535),
};

export async function settingsWith(overrides: Partial<Values<typeof listening>>) {
  const { loadSettings } = await import('#kms/settings');
  return loadSettings(process.env, overrides);
}

export const serveCommand = (folder?: string) =>
  `keyroom serve${folder === undefined ? '' : ` --data-dir ${shellWord(folder)}`}`;

export const without = many(
  choice('type', 'accept a token that cannot serve these key types', ['bdk-tdes', 'bdk-aes', 'host']),
);

function byName(pairs: string[]): Map<string, string> {
  const named = pairs.map(
    (pair) => [pair.slice(0, Math.max(0, pair.indexOf('='))), pair.slice(pair.indexOf('=') + 1)] as const,
  );
  const keys = new Map(named);
  if (keys.has('') || keys.size < pairs.length)
    throw new UsageError('--invitation-to takes NAME=KEY, once for each administrator.');
  return keys;
}

/** An armoured file must reach its holder as it is, so it is not indented. */
const ageFiles = (files: [title: string, file: string][]): Lines =>
  files.map(([title, file]) => ['', `${title}:`, file.trimEnd().split('\n')]);

const initOptions = {
  dataDir,
  production: flag('dual control, TLS and no clear keys; without it, a test installation'),
  strict: flag("production: turn on every control of the room's policy"),
  admin: many(text('name', 'production: the first administrators, two or more')),
  shares: integer('production, software custody: shares of the master key (default: 3)', 2, 16),
  threshold: integer('how many of them unseal the service (default: 2)', 2, 16),
  host: many(text('name', "production: the service's host names or addresses; loopback is always included")),
  facility: text('name', "production: the facility's name, which heads each report"),
  shareTo: many(text('key', "production: encrypt each share to its holder's age public key")),
  invitationTo: many(text('name=key', "production: encrypt each invitation to its administrator's age public key")),
  without,
};

/** `next` closes the output, and says what to do now. */
export async function createInstallation(terms: Values<typeof initOptions>, next: Lines): Promise<Outcome> {
  const { dataDir, production, strict, admin, shares, threshold, host, shareTo, invitationTo, without } = terms;
  if (!production && (strict ?? admin ?? shares ?? threshold ?? host) !== undefined) {
    throw new UsageError('--strict, --admin, --shares, --threshold and --host go with --production.');
  }
  if (!production && terms.facility) throw new UsageError('--facility goes with --production.');
  if (!production && (shareTo ?? invitationTo))
    throw new UsageError('--share-to and --invitation-to go with --production.');
  const plan = {
    environment: 'production' as const,
    administrators: [...new Set(admin)],
    shares: shares ?? shareTo?.length ?? Math.max(3, threshold ?? 0),
    threshold: threshold ?? 2,
    hosts: host ?? [],
    facility: terms.facility,
    strict,
    shareRecipients: shareTo,
    invitationRecipients: invitationTo && byName(invitationTo),
  };
  if (production && plan.administrators.length < 2) {
    throw new UsageError('Production needs two different administrators: --admin NAME NAME.');
  }
  if (plan.threshold > plan.shares) throw new UsageError('--threshold cannot be more than --shares.');

  // Defer signals: the secrets from init are shown only once, and an interruption would lose them.
  stopSignal();
  const settings = await settingsWith({ dataDir });
  const { initialise } = await import('#kms/bootstrap/initialise');
  const json = await initialise(settings, production ? { ...plan, without } : { environment: 'test', without });
  const text: Lines = [
    `Created a ${json.environment} installation with ${json.custody} custody in ${settings.dataDir}.`,
    json.token !== undefined && [
      '',
      'This token holds every staff role, and is shown once:',
      `  export KEYROOM_TOKEN=${json.token}`,
    ],
    json.shares && [
      '',
      `Shares of the master key, shown once. Any ${plan.threshold} unseal the service; with fewer, every key is lost.`,
      shareTo
        ? [
            'Each holder keeps theirs in a file, and runs: age --decrypt -i KEY_FILE FILE | keyroom unseal',
            ageFiles(json.shares.map((file, at) => [`Share ${at + 1}, for ${shareTo[at]}`, file])),
          ]
        : ['Give each to a different person:', indent(json.shares)],
    ],
    json.invitations && [
      '',
      'Invitations, shown once. Each administrator runs: keyroom user activate NAME',
      invitationTo
        ? ageFiles(
            json.invitations.map(({ name, invitation }) => [
              `For ${name}, who opens it with age --decrypt`,
              invitation,
            ]),
          )
        : indent(table(json.invitations, { name: (row) => row.name, invitation: (row) => row.invitation })),
    ],
    json.caFile !== undefined && ['', 'Clients need:', `  export KEYROOM_CA_FILE=${shellWord(json.caFile)}`],
    production && ['', `Every control of the room's policy is ${strict ? 'on' : 'off'}. See: keyroom policy show`],
    '',
    next,
  ];
  const warnings = [
    settings.pkcs11 &&
      (shares ?? threshold) !== undefined &&
      'There are no shares: the token holds the master key, and its PIN opens it.',
    shareTo && !invitationTo && 'The invitations were shown in clear, as --invitation-to was not given.',
    invitationTo && json.shares && !shareTo && 'The shares were shown in clear, as --share-to was not given.',
  ];
  return { json, text, warnings: warnings.filter((warning) => typeof warning === 'string') };
}

export const init = command({
  options: initOptions,
  notes:
    'With KEYROOM_PKCS11_MODULE, KEYROOM_PKCS11_TOKEN and KEYROOM_PKCS11_PIN set, the master key, BDKs and host keys go into that token, once it has passed `keyroom hsm check`.',
  run: (terms) => createInstallation(terms, `Next: ${serveCommand(terms.dataDir)}`),
});

export function sealAdvice({ sealed, shares }: Status): Lines {
  return (
    sealed && `Sealed${shares ? `, with ${shares.given} of ${shares.threshold} shares given` : ''}: keyroom unseal`
  );
}

async function runService(overrides: Values<typeof listening>, parts: { api: boolean; workers: boolean }) {
  const signal = stopSignal();
  const settings = await settingsWith(overrides);
  const { startService } = await import('#kms/service');
  if (signal.aborted) return undefined;
  const service = await startService(settings, parts);
  try {
    const status = service.status();
    const what = `Keyroom ${parts.api ? '' : 'worker '}${status.version} (${environmentOf(status)}, ${status.custody} custody)`;
    const beside =
      settings.pkcs11 &&
      status.custody === 'software' &&
      'A token is set, but the keys are not in it. See: keyroom custody show';
    await show({
      json: { url: service.url, ...status },
      text: [`${what} is at ${service.url}`, status.rehearsal && rehearsalNotice, beside, sealAdvice(status)],
    });
    await stopped(signal);
  } finally {
    await service.close();
  }
}

export const serve = command({
  options: { ...listening, noWorkers: flag('leave background work to `keyroom worker`') },
  run: ({ noWorkers, ...overrides }) => runService(overrides, { api: true, workers: !noWorkers }),
});

export const worker = command({
  options: listening,
  notes: 'A worker answers only health, status, metrics and unseal.',
  run: (overrides) => runService(overrides, { api: false, workers: true }),
});
