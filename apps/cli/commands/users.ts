import { roles, routes, type Role } from '#api';
import { command, group } from '../command.js';
import { call, connect } from '../connection/connect.js';
import { listing, listOptions } from '../connection/listing.js';
import { Failure, UsageError } from '../io/failure.js';
import { fields, indent, shellWord, when } from '../io/layout.js';
import { note } from '../io/output.js';
import { onTerminal, readSecret, showOnce } from '../io/prompts.js';
import { choice, flag, many, reason, required, text } from '../options.js';
import { requested } from '../views/approval.js';

const personRoles = roles.filter((role): role is Exclude<Role, 'station'> => role !== 'station');
const access = {
  role: required(many(choice('role', 'one or more of', personRoles))),
  merchant: text('name', 'whose devices a user with the merchant role reaches'),
};

const authenticator = ({ totpSecret, totpUri }: { totpSecret: string; totpUri: string }) => [
  'Add this account to your authenticator app:',
  ...indent(fields({ Secret: totpSecret, URI: totpUri })),
];

/** The code comes first, so that a short screen loses its top and not the secret. */
async function withQrCode(account: { totpSecret: string; totpUri: string }): Promise<string[]> {
  const { renderUnicodeCompact } = await import('uqr');
  return [...renderUnicodeCompact(account.totpUri, { border: 2 }).split('\n'), ...authenticator(account)];
}

const readPassword = (file?: string) =>
  readSecret({ label: 'New password (12 characters or more)', variable: 'KEYROOM_PASSWORD', file, twice: true });

/**
 * Reads and checks the password before the authenticator's secret is replaced. Undefined if it comes on standard input,
 * where a script may wait for the secret before it sends the password.
 */
async function passwordInAdvance(file?: string): Promise<string | undefined> {
  const source = file ?? (process.env.KEYROOM_PASSWORD?.trim() || process.env.KEYROOM_PASSWORD_FILE);
  if (!process.stdin.isTTY && (!source || source === '-')) return undefined;
  const password = await readPassword(file);
  const fault = routes.finishActivation.input.shape.password.safeParse(password).error?.issues[0];
  if (fault) throw new Failure('invalid_request', `Choose another password: ${fault.message}. Nothing was changed.`);
  return password;
}

const activate = command({
  summary: 'Accept an invitation: set a password and an authenticator',
  args: '<name>',
  options: {
    invitationFile: text('file', 'read the invitation, or its two halves, from this file'),
    passwordFile: text('file', 'read the new password from this file'),
    begin: flag("only show the authenticator's secret"),
    finish: flag('only set the password, after --begin'),
  },
  notes:
    'A script sets KEYROOM_INVITATION, KEYROOM_PASSWORD and KEYROOM_OTP, or gives them as lines of standard input.',
  async run({ name, invitationFile, passwordFile, begin, finish }) {
    if (begin && finish) throw new UsageError('Give --begin or --finish, or neither to do both.');
    const client = await connect({ anonymous: true });
    const label = 'Invitation (if it came in halves: both, with a space between them)';
    const given = await readSecret({ label, variable: 'KEYROOM_INVITATION', file: invitationFile });
    const invitation = given.split(/\s+/).join(' ');

    const chosen = begin ? undefined : await passwordInAdvance(passwordFile);
    if (!finish) {
      const json = await client.call('beginActivation', { name, invitation });
      const next = `Then: keyroom user activate ${shellWord(name)} --finish`;
      if (begin) return { json, text: [process.stdout.isTTY ? await withQrCode(json) : authenticator(json), next] };
      if (onTerminal()) await showOnce(await withQrCode(json));
      else note(authenticator(json));
    }
    const password = chosen ?? (await readPassword(passwordFile));
    const code = (await readSecret({ label: 'One-time code', variable: 'KEYROOM_OTP' })).replaceAll(' ', '');
    const json = await client.call('finishActivation', { name, invitation, password, code }).catch((error: unknown) => {
      if (!finish) note(`To try again with the same authenticator: keyroom user activate ${shellWord(name)} --finish`);
      throw error;
    });
    return { json, text: `${name} is active. Next: keyroom login ${shellWord(name)}` };
  },
});

export const user = group({
  list: command({
    summary: 'List users',
    options: listOptions,
    run: (listLimit) =>
      listing(listLimit, (paging) => call('listUsers', paging), 'No users.', {
        name: (row) => row.name,
        state: (row) => row.state,
        roles: (row) => row.roles,
        merchant: (row) => row.merchant,
        'sign-on subject': (row) => row.binding?.subject,
        created: (row) => when(row.createdAt),
      }),
  }),

  create: command({
    summary: 'Invite a user; you and the approver each get half of the invitation',
    args: '<name>',
    options: access,
    run: async ({ name, role, merchant }) =>
      requested(await call('createUser', { name, roles: role, merchant }), `Invited ${name}.`),
  }),

  activate,

  roles: command({
    summary: "Replace a user's roles",
    args: '<name>',
    options: access,
    run: async ({ name, role, merchant }) =>
      requested(await call('changeUser', { name, roles: role, merchant }), `${name} is now: ${role.join(', ')}.`),
  }),

  bind: command({
    summary: "Let an identity at the company's provider log in to an account",
    args: '<name>',
    options: { subject: required(text('id', "the provider's ID for the person, not their e-mail address")) },
    notes: 'Keyroom shows a person their subject when they first try to log in through the provider.',
    run: async (input) =>
      requested(await call('bindUser', input), `Bound. At their first sign-on, ${input.name} also gives their code.`),
  }),

  unbind: command({
    summary: "Remove a user's identity at the provider, and end their logins",
    args: '<name>',
    options: { reason },
    run: async (input) => ({
      json: await call('unbindUser', input),
      text: `Unbound ${input.name}. Their password and their tokens still work.`,
    }),
  }),

  reset: command({
    summary: 'Invite a user again, after a lost password or authenticator',
    args: '<name>',
    options: { reason },
    notes:
      "A custodian approves an administrator's reset when there is no third administrator to do it. " +
      'The request then locks that administrator out until the custodian decides.',
    run: async (input) => requested(await call('resetUser', input), `Invited ${input.name} again.`),
  }),

  recover: command({
    summary: 'Invite a new administrator when none can log in',
    args: '<name>',
    options: { shareFile: text('file', 'read the share from this file') },
    notes:
      'With software custody, a threshold of share holders each run this against the same replica. ' +
      'With a token, one custodian runs it and another approves.',
    async run({ name, shareFile }) {
      const client = await connect({ anonymous: true });
      if (!(await client.call('status', {})).shares) {
        const input = { name, reason: 'No administrator can log in.' };
        return requested(await call('recoverWithCustodians', input), `Invited ${name}.`);
      }
      const share = await readSecret({ label: 'Your share', variable: 'KEYROOM_SHARE', file: shareFile });
      const json = await client.call('recoverWithShare', { name, share });
      const next = json.invited
        ? `${name} is invited. With every holder's part, they run: keyroom user activate ${shellWord(name)}`
        : `${json.given} of ${json.threshold} shares are in. The others have 30 minutes to run the same command.`;
      return { json, text: [`Your part of the invitation, shown once: ${json.invitation}`, next] };
    },
  }),

  disable: command({
    summary: "End a user's logins and tokens at once",
    args: '<name>',
    options: { reason },
    run: async (input) => ({ json: await call('disableUser', input), text: `Disabled ${input.name}.` }),
  }),
});
