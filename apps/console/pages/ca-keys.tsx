import { Checkbox } from '@mantine/core';
import { useQuery } from '@tanstack/react-query';
import { Action } from '../parts/dialog.js';
import { Field } from '../parts/fields.js';
import { useFilters } from '../parts/filters.js';
import { Facts, Page, Section, Warnings } from '../parts/layout.js';
import { QueryState } from '../parts/query-state.js';
import { DataTable, PagedTable } from '../parts/table.js';
import { code, Ref, State, time } from '../parts/values.js';
import { base64Of } from '../service/files.js';
import { allRows } from '../service/queries.js';
import { requested } from './approvals.js';

export function CaKeySetsPage() {
  return (
    <Page
      title="CA key sets"
      about="The card schemes' public keys, which a profile loads into readers."
      actions={
        <Action
          route="importCaKeys"
          label="Import CA keys"
          look="primary"
          input={async (form) => ({
            name: form.text('name'),
            file: await base64Of(form.file('file')),
            skipBad: form.flag('skipBad'),
          })}
          result={(set) => (
            <>
              <Facts
                of={{ Set: <Ref to="ca-key-set" name={set.name} version={set.version} />, Keys: set.keys.length }}
              />
              <Warnings of={set.warnings} />
              {requested(set)}
            </>
          )}
        >
          <Field name="name" label="Set name" description="The name of an existing set adds a version to it." />
          <Field name="file" label="CA key file" type="file" />
          <Checkbox
            name="skipBad"
            label="Skip bad keys"
            description="Take the good keys. The approver sees what was left out."
          />
        </Action>
      }
    >
      <Section>
        <PagedTable
          route="listCaKeySets"
          input={{}}
          label="CA key sets"
          empty="No CA keys have been imported yet."
          columns={{
            Set: ({ name, version }) => <Ref to="ca-key-set" name={name} version={version} />,
            State: (set) => <State of={set.state} />,
            Keys: (set) => set.keys.length,
            'First expiry': (set) => set.keys.flatMap(({ expiry }) => expiry ?? []).sort()[0],
            By: (set) => set.createdBy,
            Created: (set) => time(set.createdAt),
          }}
        />
      </Section>
    </Page>
  );
}

export function CaKeySetPage({ name }: { name: string }) {
  const version = useFilters().number('version');
  const query = useQuery({
    queryKey: ['listCaKeySets', name, version],
    async queryFn() {
      const sets = await allRows('listCaKeySets', { name });
      const found = sets.find((set) => (version ? set.version === version : set.state === 'active'));
      if (!found)
        throw new Error(`There is no ${version ? `version ${version}` : 'active version'} of the CA key set ${name}.`);
      return found;
    },
  });
  const { data } = query;
  return (
    <Page
      title={data ? `${name} v${data.version}` : name}
      parent={['CA key sets', '/ca-keys']}
      tag={data && <State of={data.state} />}
    >
      <QueryState query={query}>
        {(set) => (
          <>
            <Warnings of={set.warnings} />
            <Section>
              <DataTable
                label="CA keys"
                empty="This set is empty."
                rows={set.keys}
                columns={{
                  RID: (key) => code(key.rid),
                  Index: (key) => code(key.index),
                  Bits: (key) => key.modulus.length * 4,
                  Exponent: (key) => code(key.exponent),
                  Checksum: (key) => code(key.checksum),
                  Expires: (key) => key.expiry ?? 'Not given',
                }}
              />
            </Section>
          </>
        )}
      </QueryState>
    </Page>
  );
}
