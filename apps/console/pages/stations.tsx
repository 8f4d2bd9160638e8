import { Action } from '../parts/dialog.js';
import { Field, ReasonField } from '../parts/fields.js';
import { Hint, Page, Section } from '../parts/layout.js';
import { PagedTable } from '../parts/table.js';
import { code, State, time } from '../parts/values.js';
import { useLineStations } from '../service/line.js';
import { requested } from './approvals.js';

export function StationsPage() {
  const running = useLineStations().data?.stations;
  const activity = (name: string) => {
    const last = running?.find((station) => station.name === name);
    if (last?.connected) return last.paused === null ? 'Yes' : 'Yes, paused';
    return last ? <>No, last seen {time(last.seenAt)}</> : running && 'No';
  };
  return (
    <Page
      title="Stations"
      about="The computers that readers are plugged into. Each enrols with a one-time code and gets a certificate."
      actions={
        <Action
          route="createStation"
          label="Add station"
          look="primary"
          input={(form) => ({ name: form.text('name') })}
          result={requested}
        >
          <Field name="name" label="Name" description="The name of an existing station replaces its certificate." />
        </Action>
      }
    >
      <Section>
        <PagedTable
          route="listStations"
          input={{}}
          label="Stations"
          empty="No station has been added yet."
          columns={{
            Station: (station) => station.name,
            State: (station) => <State of={station.state} />,
            Connected: (station) => activity(station.name),
            'Certificate fingerprint': (station) => code(station.fingerprint),
            Expires: (station) => time(station.expiresAt),
          }}
          actions={({ name, state }) =>
            state !== 'revoked' && (
              <Action
                route="revokeStation"
                label="Revoke"
                title={`Revoke ${name}`}
                look="row"
                danger
                input={(form) => ({ name, reason: form.text('reason') })}
              >
                <Hint>Its certificate is refused from now on.</Hint>
                <ReasonField />
              </Action>
            )
          }
        />
      </Section>
    </Page>
  );
}
