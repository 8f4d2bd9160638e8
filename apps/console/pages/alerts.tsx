import { Action } from '../parts/dialog.js';
import { ReasonField } from '../parts/fields.js';
import { Hint, Page, Section } from '../parts/layout.js';
import { useStateFilter } from '../parts/state-filter.js';
import { PagedTable } from '../parts/table.js';
import { count, ref, time } from '../parts/values.js';

export function AlertsPage() {
  const { state, filter } = useStateFilter('open', 'Open');
  return (
    <Page
      title="Alerts"
      about="Signs of tampering. An alert stops nothing: to stop a reader, quarantine it."
      actions={filter}
    >
      <Section>
        <PagedTable
          route="listAlerts"
          input={{ state }}
          poll={() => 10_000}
          label="Alerts"
          empty={state ? 'No alert is open.' : 'No alert has been raised.'}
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
