import type { Merchant } from '#api';
import { command, group } from '../command.js';
import { call } from '../connection/connect.js';
import { listing, listOptions } from '../connection/listing.js';
import { UsageError } from '../io/failure.js';
import { count, fields, when } from '../io/layout.js';
import { choice, integer } from '../options.js';
import { waitingFor } from '../views/approval.js';

const policy = {
  replay: choice('policy', 'what to do with a repeated KSN', ['flag', 'refuse']),
  graceDays: integer("days that a re-keyed device's earlier keys still decrypt", 0, 3650),
  quota: integer('swipes a second on each replica, for all of its tokens together; 0 for no limit', 0, 1_000_000),
};

const quotaOf = (option: number | undefined) => (option === 0 ? null : option);

const described = (json: Merchant) => ({
  json,
  text: fields({
    Merchant: json.name,
    Replays: json.replay,
    'Grace period': count(json.graceDays, 'day'),
    Quota: json.quota === null ? undefined : `${json.quota} a second`,
  }),
});

export const merchant = group({
  list: command({
    summary: 'List merchants',
    options: listOptions,
    run: (listLimit) =>
      listing(
        listLimit,
        (paging) => call('listMerchants', paging),
        'No merchants. Add one: keyroom merchant create NAME',
        {
          name: (row) => row.name,
          replays: (row) => row.replay,
          'grace days': (row) => row.graceDays,
          created: (row) => when(row.createdAt),
        },
      ),
  }),

  create: command({
    summary: 'Add a merchant',
    args: '<name>',
    options: policy,
    run: async (input) => described(await call('createMerchant', { ...input, quota: quotaOf(input.quota) })),
  }),

  set: command({
    summary: "Change a merchant's policy",
    args: '<name>',
    options: policy,
    async run(input) {
      if ((input.replay ?? input.graceDays ?? input.quota) === undefined)
        throw new UsageError('Give --replay, --grace-days or --quota.');
      const json = await call('changeMerchant', { ...input, quota: quotaOf(input.quota) });
      const { approval } = json;
      const waiting = approval?.state === 'pending' && ['', approval.summary, waitingFor(approval)];
      return { json, text: [described(json).text, waiting] };
    },
  }),
});
