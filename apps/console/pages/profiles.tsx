import { NativeSelect } from '@mantine/core';
import { useState } from 'react';
import type { AnswerOf } from '#api';
import { Action } from '../parts/dialog.js';
import { Field } from '../parts/fields.js';
import { useFilters } from '../parts/filters.js';
import { Columns, Facts, Hint, Page, Section, Warnings } from '../parts/layout.js';
import { QueryState } from '../parts/query-state.js';
import { DataTable, PagedTable } from '../parts/table.js';
import { count, Ref, State, time } from '../parts/values.js';
import { base64Of } from '../service/files.js';
import { useAnswer } from '../service/queries.js';
import { requested } from './approvals.js';
import { ExampleProfile } from './example-profile.js';

const applied = (profile: AnswerOf<'applyProfile'>) => (
  <>
    <Facts
      of={{
        Profile: <Ref to="profile" name={profile.name} version={profile.version} />,
        State: <State of={profile.state} />,
      }}
    />
    <Warnings of={profile.warnings} />
    {requested(profile)}
  </>
);

export function ProfilesPage() {
  return (
    <Page
      title="Profiles"
      about="A profile says which keys and settings a reader gets. Each change is a new version."
      actions={
        <>
          <ExampleProfile result={applied} />
          <Action
            route="applyProfile"
            label="Apply profile"
            look="primary"
            input={async (form) => ({ file: await base64Of(form.file('file')) })}
            result={applied}
          >
            <Field
              name="file"
              label="Profile file"
              description="YAML. Its name field says which profile it is a version of."
              type="file"
            />
          </Action>
        </>
      }
    >
      <Section>
        <PagedTable
          route="listProfiles"
          input={{}}
          label="Profiles"
          empty="There are no profiles yet."
          columns={{
            Profile: ({ name, version }) => <Ref to="profile" name={name} version={version} />,
            State: (profile) => <State of={profile.state} />,
            Output: (profile) => profile.output,
            'CA keys': ({ caKeys }) => caKeys && <Ref to="ca-key-set" {...caKeys} />,
            By: (profile) => profile.createdBy,
            Created: (profile) => time(profile.createdAt),
          }}
        />
      </Section>
    </Page>
  );
}

export function ProfilePage({ name }: { name: string }) {
  const query = useAnswer('getProfile', { name, version: useFilters().number('version') });
  const { data } = query;
  return (
    <Page
      title={data ? `${name} v${data.version}` : name}
      parent={['Profiles', '/profiles']}
      tag={data && <State of={data.state} />}
    >
      <QueryState query={query}>
        {(profile) => (
          <>
            <Warnings of={profile.warnings} />
            <Columns>
              <Section title="Profile">
                <Facts
                  of={{
                    Output: profile.output,
                    'CA keys': profile.caKeys && <Ref to="ca-key-set" {...profile.caKeys} />,
                    Created: (
                      <>
                        {time(profile.createdAt)} by {profile.createdBy}
                      </>
                    ),
                  }}
                />
                <pre className="source">{profile.source}</pre>
              </Section>
              <PlanOf name={name} version={profile.version} />
            </Columns>
          </>
        )}
      </QueryState>
    </Page>
  );
}

const bauds = [9600, 19_200, 38_400, 57_600, 115_200];

function PlanOf({ name, version }: { name: string; version: number }) {
  const [baud, setBaud] = useState(9600);
  const query = useAnswer('planProfile', { name, version, baud });
  return (
    <Section
      title="Plan for a new reader"
      actions={
        <NativeSelect
          aria-label="Baud rate"
          size="xs"
          data={bauds.map((rate) => ({ value: String(rate), label: `${rate} baud` }))}
          onChange={({ currentTarget }) => setBaud(Number(currentTarget.value))}
        />
      }
    >
      <QueryState query={query}>
        {(plan) => (
          <>
            <Hint>
              {count(plan.bytes)} bytes, {plan.seconds.toFixed(1)} seconds on the wire.
            </Hint>
            <DataTable
              label="Plan"
              empty="There is nothing to send."
              rows={plan.steps}
              columns={{
                Step: (step) => step.title,
                Evidence: ({ evidence }) => evidence !== 'none' && <State of={evidence} />,
                Commands: ({ commands }) => <span title={commands.join('\n')}>{commands.length}</span>,
                Seconds: (step) => step.seconds.toFixed(2),
              }}
            />
          </>
        )}
      </QueryState>
    </Section>
  );
}
