import { Action } from '../parts/dialog.js';
import { Checks, Field, options } from '../parts/fields.js';
import { Hint, Notice, Page, Section } from '../parts/layout.js';
import { Secret } from '../parts/secret.js';
import { PagedTable } from '../parts/table.js';
import { code, State, time, words } from '../parts/values.js';

const topics = ['device', 'batch', 'alert', 'audit'] as const;

export function WebhooksPage() {
  return (
    <Page
      title="Webhooks"
      about="Signed notices of device, batch and alert events, sent to other systems."
      actions={
        <Action
          route="createWebhook"
          label="Add webhook"
          look="primary"
          input={(form) => ({ name: form.text('name'), url: form.text('url'), topics: form.some('topics', topics) })}
          result={({ secret }) => (
            <>
              <Notice tone="warn">Keep this now: it is not shown again.</Notice>
              <Secret label="Signing secret" value={secret} />
            </>
          )}
        >
          <Field name="name" label="Name" />
          <Field name="url" label="URL" description="It must be on the service's allow-list." type="url" />
          <Checks
            name="topics"
            label="Events"
            of={options(topics)}
            checked={topics.filter((topic) => topic !== 'audit')}
          />
        </Action>
      }
    >
      <Section>
        <PagedTable
          route="listWebhooks"
          input={{}}
          label="Webhooks"
          empty="There are no webhooks."
          columns={{
            Webhook: (webhook) => webhook.name,
            URL: (webhook) => code(webhook.url),
            Events: (webhook) => webhook.topics.map(words).join(', '),
            'Last delivery': (webhook) => time(webhook.lastDeliveryAt) ?? 'None yet',
            'Last error': ({ lastError }) =>
              lastError && (
                <>
                  <State of="failed" /> {lastError}
                </>
              ),
          }}
          actions={({ name }) => (
            <Action
              route="deleteWebhook"
              label="Remove"
              title={`Remove ${name}`}
              look="row"
              danger
              input={() => ({ name })}
            >
              <Hint>No more events are sent to it.</Hint>
            </Action>
          )}
        />
      </Section>
    </Page>
  );
}
