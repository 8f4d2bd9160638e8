import { roles } from '#api';
import { command, group } from '../command.js';
import { call } from '../connection/connect.js';
import { listing, listOptions } from '../connection/listing.js';
import { UsageError } from '../io/failure.js';
import { when } from '../io/layout.js';
import { note } from '../io/output.js';
import { choice, flag, integer, many, required, text } from '../options.js';

export const token = group({
  list: command({
    summary: "List your tokens; administrators and auditors see everyone's",
    options: listOptions,
    run: (listLimit) =>
      listing(listLimit, (paging) => call('listTokens', paging), 'No tokens.', {
        id: (row) => row.id,
        name: (row) => row.name,
        owner: (row) => row.owner,
        roles: (row) => row.roles,
        merchant: (row) => row.merchant,
        reveal: (row) => row.reveal,
        expires: (row) => (row.revokedAt ? 'revoked' : when(row.expiresAt)),
      }),
  }),

  create: command({
    summary: 'Make a token, shown once',
    args: '<name>',
    options: {
      role: required(many(choice('role', 'one or more of', roles))),
      merchant: text('name', 'whose devices a merchant token reaches'),
      reveal: flag('let it see whole card numbers, tracks and names'),
      rateLimit: integer('requests, or batch items, each second (default: 1000)', 1, 1_000_000),
      unlimited: flag('no rate limit'),
      expiresInDays: integer('days until it expires', 1, 3650),
    },
    async run({ role, unlimited, rateLimit, ...rest }) {
      if (unlimited && rateLimit !== undefined) throw new UsageError('Give --rate-limit or --unlimited, not both.');
      const json = await call('createToken', { ...rest, roles: role, rateLimit: unlimited ? null : rateLimit });
      note(`This token is shown once. To revoke it: keyroom token revoke ${json.id}`);
      return { json, text: json.token };
    },
  }),

  revoke: command({
    summary: 'Refuse a token from now on',
    args: '<id>',
    async run(input) {
      const json = await call('revokeToken', input);
      return { json, text: `Revoked the token ${json.name}.` };
    },
  }),
});
