import { SegmentedControl } from '@mantine/core';
import { useState } from 'react';
import { Action } from '../parts/dialog.js';
import { ReasonField } from '../parts/fields.js';
import { Hint, Page, Section } from '../parts/layout.js';
import { PagedTable } from '../parts/table.js';
import { count, ref, time } from '../parts/values.js';

export function AlertsPage() {
  const [show, setShow] = useState<'open' | 'all'>('open');
  return (
    <Page
      title="Alerts"
      about="Signs of tampering. An alert stops nothing: to stop a reader, quarantine it."
      actions={
        <SegmentedControl
          aria-label="Show"
          value={show}
          onChange={setShow}
          data={[
            { value: 'open', label: 'Open' },
            { value: 'all', label: 'All' },
          ]}
        />
      }
    >
      <Section>
        <PagedTable
          route="listAlerts"
          input={{ state: show === 'all' ? undefined : show }}
          poll={() => 10_000}
          label="Alerts"
          empty={show === 'all' ? 'No alert has been raised.' : 'No alert is open.'}
          columns={{
            Alert: (alert) => alert.message,
            Device: (alert) => ref('device', alert.device),
            'Times seen': (alert) => count(alert.count),
            Raised: (alert) => time(alert.raisedAt),
            'Last seen': (alert) => time(alert.lastSeenAt),
            Acknowledged: ({ acknowledgedBy, reason }) => (acknowledgedBy ? `${acknowledgedBy}: ${reason}` : 'Not yet'),
          }}
          actions={({ id, state, message }) =>
            state === 'open' && (
              <Action
                route="acknowledgeAlert"
                label="Acknowledge"
                title="Acknowledge the alert"
                look="row"
                input={(form) => ({ id, reason: form.text('reason') })}
              >
                <Hint>{message} If it goes on, a new alert is raised.</Hint>
                <ReasonField />
              </Action>
            )
          }
        />
      </Section>
    </Page>
  );
}
