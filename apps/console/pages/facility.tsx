import { Action } from '../parts/dialog.js';
import { Field, Pick } from '../parts/fields.js';
import { Facts, Hint, Section } from '../parts/layout.js';
import { QueryState } from '../parts/query-state.js';
import { DataTable } from '../parts/table.js';
import { useAnswer } from '../service/queries.js';

export function NamesOnReports() {
  const query = useAnswer('getFacility', {});
  return (
    <Section
      title="Names on reports"
      actions={
        <>
          <Action
            route="nameFacility"
            label="Name the facility"
            submit="Save"
            input={(form) => ({ name: form.optional('name') ?? null })}
          >
            <Hint>It heads each report that is made from now on. Leave it empty to remove it.</Hint>
            <Field name="name" label="Facility" maxLength={100} defaultValue={query.data?.name ?? ''} optional />
          </Action>
          <Action
            route="setFullName"
            label="Set a full name"
            submit="Save"
            input={(form) => ({ name: form.text('name'), fullName: form.optional('fullName') ?? null })}
          >
            <Hint>Reports print it beside the user name. Leave it empty to remove it.</Hint>
            <Pick name="name" label="User" route="listUsers" />
            <Field name="fullName" label="Full name" maxLength={100} optional />
          </Action>
        </>
      }
    >
      <QueryState query={query}>
        {({ name, people }) => (
          <>
            <Facts of={{ Facility: name ?? 'Not named yet' }} />
            <DataTable
              label="Full names"
              empty="No user has a full name yet."
              rows={people}
              columns={{ User: (person) => person.name, 'Full name': (person) => person.fullName }}
            />
          </>
        )}
      </QueryState>
    </Section>
  );
}
