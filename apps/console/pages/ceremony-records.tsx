import type { Ceremony } from '#api';
import { Action } from '../parts/dialog.js';
import { Field } from '../parts/fields.js';
import type { FormValues } from '../parts/form-values.js';
import { Hint, Section } from '../parts/layout.js';
import { DataTable } from '../parts/table.js';
import { time } from '../parts/values.js';
import { useSession } from '../service/login.js';

export const witnessesOf = (form: FormValues) => form.list('witnesses');

export function WitnessField() {
  const description = 'They need no account. More can be added while the ceremony is open.';
  return <Field name="witnesses" label="Witness" description={description} maxLength={100} optional />;
}

export function Witnesses({ id, state, witnesses, custodians, openedBy, currentShares }: Ceremony) {
  const { me } = useSession();
  const givers = currentShares?.given.map(({ givenBy }) => givenBy) ?? [];
  const takesPart = [openedBy, ...custodians.map(({ name }) => name), ...givers].includes(me.name);
  return (
    <Section
      title="Witnesses"
      actions={
        state === 'open' &&
        takesPart && (
          <Action route="addWitness" label="Add witness" input={(form) => ({ id, name: form.text('name') })}>
            <Hint>A witness holds no component, needs no account, and signs the form.</Hint>
            <Field name="name" label="Full name" maxLength={100} />
          </Action>
        )
      }
    >
      <DataTable
        label="Witnesses"
        empty="None is on record."
        rows={witnesses}
        columns={{
          Witness: ({ name }) => name,
          'Recorded by': ({ recordedBy }) => recordedBy,
          Recorded: ({ recordedAt }) => time(recordedAt),
        }}
      />
    </Section>
  );
}

/** Offered once the custodian is done with their component, and can seal it. */
export function RecordStorage({ id, kind, state, custodians }: Ceremony) {
  const { me } = useSession();
  const mine = custodians.find(({ name }) => name === me.name);
  if (!mine?.enteredAt || (state !== 'open' && state !== 'complete')) return null;
  return (
    <Action
      route="recordStorage"
      label="Record bag and safe"
      submit="Record"
      look={mine.storage ? undefined : 'primary'}
      input={(form) => ({ id, bag: form.text('bag'), safe: form.text('safe') })}
    >
      <Hint>
        Where your {kind === 'master-key' ? 'share' : 'component'} is kept. Record it again when it gets a new bag or
        moves.
      </Hint>
      <Field name="bag" label="Bag number" maxLength={64} defaultValue={mine.storage?.bag} />
      <Field
        name="safe"
        label="Safe"
        description="With the box, if the safe has several."
        maxLength={100}
        defaultValue={mine.storage?.safe}
      />
    </Action>
  );
}
