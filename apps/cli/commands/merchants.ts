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
};

const described = (json: Merchant) => ({
  json,
  text: fields({ Merchant: json.name, Replays: json.replay, 'Grace period': count(json.graceDays, 'day') }),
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
    run: async (input) => described(await call('createMerchant', input)),
  }),

  set: command({
    summary: "Change a merchant's policy",
    args: '<name>',
    options: policy,
    async run(input) {
      if ((input.replay ?? input.graceDays) === undefined) throw new UsageError('Give --replay or --grace-days.');
      const json = await call('changeMerchant', input);
      const { approval } = json;
      const waiting = approval?.state === 'pending' && ['', approval.summary, waitingFor(approval)];
      return { json, text: [described(json).text, waiting] };
    },
  }),
});
