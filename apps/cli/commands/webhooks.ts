import { command, group } from '../command.js';
import { call } from '../connection/connect.js';
import { listing, listOptions } from '../connection/listing.js';
import { when } from '../io/layout.js';
import { choice, many, required, text } from '../options.js';

export const webhook = group({
  list: command({
    summary: 'List webhooks and how their deliveries went',
    options: listOptions,
    run: (listLimit) =>
      listing(listLimit, (paging) => call('listWebhooks', paging), 'No webhooks.', {
        name: (row) => row.name,
        url: (row) => row.url,
        topics: (row) => row.topics,
        'last delivery': (row) => when(row.lastDeliveryAt),
        'last error': (row) => row.lastError,
      }),
  }),

  create: command({
    summary: 'Add a webhook; its signing secret is shown once',
    args: '<name>',
    options: {
      url: required(text('url', "where to post; it must be on the service's allow-list")),
      topic: many(
        choice('topic', 'the events to send (default: device and batch)', ['device', 'batch', 'alert', 'audit']),
      ),
    },
    async run({ topic, ...rest }) {
      const json = await call('createWebhook', { ...rest, topics: topic });
      return { json, text: [`Added the webhook ${json.name}.`, `Signing secret, shown once: ${json.secret}`] };
    },
  }),

  delete: command({
    summary: 'Remove a webhook',
    args: '<name>',
    run: async (input) => ({ json: await call('deleteWebhook', input), text: `Removed the webhook ${input.name}.` }),
  }),
});
