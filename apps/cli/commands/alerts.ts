import { alertKinds } from '#api';
import { command, group } from '../command.js';
import { call } from '../connection/connect.js';
import { listing, listOptions } from '../connection/listing.js';
import { when } from '../io/layout.js';
import { choice, reason, text } from '../options.js';

export const alert = group({
  list: command({
    summary: 'List alerts, newest first',
    options: {
      state: choice('state', 'only those', ['open', 'acknowledged']),
      kind: choice('kind', 'only those', alertKinds),
      merchant: text('name', 'alerts of this merchant'),
      device: text('serial', 'alerts of this device'),
      ...listOptions,
    },
    run: ({ limit, all, ...filter }) =>
      listing({ limit, all }, (paging) => call('listAlerts', { ...filter, ...paging }), 'No alerts.', {
        id: (row) => row.id,
        state: (row) => row.state,
        seen: (row) => row.count,
        'last seen': (row) => when(row.lastSeenAt),
        alert: (row) => row.message,
      }),
  }),

  ack: command({
    summary: 'Acknowledge an alert, on the record',
    args: '<id>',
    options: { reason },
    async run(input) {
      const json = await call('acknowledgeAlert', input);
      return { json, text: `Acknowledged: ${json.message}` };
    },
  }),
});
