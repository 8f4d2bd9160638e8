import { SimpleGrid } from '@mantine/core';
import { useState } from 'react';
import { routes, symmetricKeyTypes, type Ceremony } from '#api';
import { Action } from '../parts/dialog.js';
import { FieldError } from '../parts/field-errors.js';
import { Checks, Choice, Field, HiddenField, ReasonField, useNames } from '../parts/fields.js';
import type { FormValues } from '../parts/form-values.js';
import { Facts, Hint, Notice, Page, Section } from '../parts/layout.js';
import { QueryState } from '../parts/query-state.js';
import { inGroupsOfFour, Secret } from '../parts/secret.js';
import { DataTable, PagedTable } from '../parts/table.js';
import { code, pathOf, Ref, ref, State, time, words } from '../parts/values.js';
import { useSession } from '../service/login.js';
import { useAnswer } from '../service/queries.js';
import { RecordStorage, Witnesses, witnessesOf, WitnessField } from './ceremony-records.js';
import { AttributeFields, attributesOf, bitsOf, CheckValueField, keyTypeLabels, TypeFields } from './key-fields.js';
import { ReportButton } from './reports.js';

const purposes = {
  enter: 'Enter a key from its components',
  generate: 'Generate a key as components',
  'master-key': 'Replace the master key',
};
const titleOf = ({ keyName }: Ceremony) => keyName ?? 'Master key';
const sharesMissing = ({ currentShares: shares }: Ceremony) => (shares ? shares.needed - shares.given.length : 0);

export function CeremoniesPage() {
  const { status } = useSession();
  return (
    <Page
      title="Ceremonies"
      about="Each custodian handles one component, under their own login. Nobody sees the whole key."
      actions={
        <>
          {status.shares && <RotateMasterKey />}
          <OpenCeremony look="primary" />
        </>
      }
    >
      <Section>
        <PagedTable
          route="listCeremonies"
          input={{}}
          poll={() => 5000}
          label="Ceremonies"
          empty="No ceremony has been held yet."
          columns={{
            Key: (ceremony) => <Ref to="ceremony" name={ceremony.id} label={titleOf(ceremony)} />,
            'Short name': ({ shortName }) => <span className="name">{shortName}</span>,
            State: (ceremony) => <State of={ceremony.state} />,
            Purpose: (ceremony) => purposes[ceremony.kind],
            Custodians: ({ custodians }) => custodians.map(({ name }) => name).join(', '),
            Entered: ({ custodians }) =>
              `${custodians.filter(({ enteredAt }) => enteredAt).length} of ${custodians.length}`,
            Opened: (ceremony) => time(ceremony.openedAt),
          }}
        />
      </Section>
    </Page>
  );
}

const useCustodians = () =>
  useNames('listUsers', ({ roles, state }) => roles.includes('custodian') && state === 'active').names;

const userName = routes.createUser.input.shape.name;
const custodianFields = ['first', 'second', 'third'];

function custodiansOf(form: FormValues): string[] {
  const names: string[] = [];
  for (const field of custodianFields.filter((name) => form.text(name))) {
    const name = form.text(field).toLowerCase();
    if (!userName.safeParse(name).success) throw new FieldError(field, 'This is not a user name');
    if (names.includes(name)) throw new FieldError(field, 'Each component needs its own custodian');
    names.push(name);
  }
  return names;
}

export function OpenCeremony({ look }: { look?: 'primary' }) {
  return (
    <Action
      route="openCeremony"
      label="Open ceremony"
      look={look}
      input={(form) => ({
        kind: form.one('kind', ['enter', 'generate'] as const),
        name: form.text('name'),
        type: form.one('type', symmetricKeyTypes),
        bits: bitsOf(form),
        custodians: custodiansOf(form),
        witnesses: witnessesOf(form),
        kcv: form.hex('kcv'),
        ...attributesOf(form),
      })}
      goTo={({ id }) => pathOf('ceremony', id)}
    >
      <CeremonyFields />
    </Action>
  );
}

function CeremonyFields() {
  const [kind, setKind] = useState('enter');
  const suggestions = useCustodians();
  return (
    <>
      <Choice
        name="kind"
        label="Purpose"
        data={(['enter', 'generate'] as const).map((value) => ({ value, label: purposes[value] }))}
        onChange={({ currentTarget }) => setKind(currentTarget.value)}
      />
      <Field name="name" label="Key name" />
      <TypeFields types={symmetricKeyTypes} />
      <SimpleGrid cols={{ base: 1, xs: 3 }} spacing="sm">
        <Field name="first" label="First custodian" suggestions={suggestions} />
        <Field name="second" label="Second custodian" suggestions={suggestions} />
        <Field name="third" label="Third" suggestions={suggestions} optional />
      </SimpleGrid>
      <WitnessField />
      {kind === 'enter' && <CheckValueField />}
      <AttributeFields />
    </>
  );
}

function RotateMasterKey() {
  return (
    <Action
      route="rotateMasterKey"
      label="Replace master key"
      submit="Open ceremony"
      input={(form) => ({
        custodians: form.list('custodians'),
        threshold: form.number('threshold') ?? 0,
        witnesses: witnessesOf(form),
      })}
      goTo={({ id }) => pathOf('ceremony', id)}
    >
      <Hint>
        Each custodian takes a new share and types it back, and enough holders give their current shares. The current
        shares work until all of that is done.
      </Hint>
      <ShareHolders />
      <Field name="threshold" label="Shares needed to unseal" type="number" min={2} max={16} defaultValue={2} />
      <WitnessField />
    </Action>
  );
}

function ShareHolders() {
  return <Checks name="custodians" label="Custodians" of={useCustodians().map((value) => ({ value, label: value }))} />;
}

export function CeremonyPage({ name: id }: { name: string }) {
  const query = useAnswer('getCeremony', { id }, ({ state }) => state === 'open' && 2000);
  const { data } = query;
  return (
    <Page
      title={data ? `Ceremony: ${titleOf(data)}` : 'Ceremony'}
      parent={['Ceremonies', '/ceremonies']}
      about={data && `Short name: ${data.shortName}`}
      tag={data && <State of={data.state} />}
      actions={
        data && (
          <>
            <ReportButton kind="ceremony-form" subject={data.shortName} label="Form to sign" />
            <RecordStorage {...data} />
            {data.state === 'open' && <CeremonyActions {...data} />}
          </>
        )
      }
    >
      <QueryState query={query}>{(ceremony) => <CeremonyBody {...ceremony} />}</QueryState>
    </Page>
  );
}

function CeremonyBody(ceremony: Ceremony) {
  const { state, custodians, currentShares } = ceremony;
  const waiting = custodians.filter(({ enteredAt }) => !enteredAt).map(({ name }) => name);
  const missing = sharesMissing(ceremony);
  if (missing > 0) waiting.push(`${missing} current ${missing === 1 ? 'share' : 'shares'}`);
  return (
    <>
      {state === 'open' && <Notice tone="busy">Waiting for {waiting.join(' and ')}.</Notice>}
      {state === 'complete' && (
        <Notice tone="good">
          The ceremony is complete.{ceremony.kcv && <> The key's check value is {code(ceremony.kcv)}.</>}
        </Notice>
      )}
      {ceremony.reason && (
        <Notice tone="warn">
          {words(state)}: {ceremony.reason}
        </Notice>
      )}
      <Section title="Custodians">
        <DataTable
          label="Custodians"
          empty="None"
          rows={custodians}
          columns={{
            Custodian: ({ name }) => name,
            State: ({ enteredAt, taken }) => (
              <State of={enteredAt ? 'entered' : taken ? 'taken' : state === 'open' ? 'waiting' : 'not-entered'} />
            ),
            "Component's check value": ({ kcv }) => code(kcv),
            Entered: ({ enteredAt }) => time(enteredAt),
            'Bag number': ({ storage }) => storage?.bag,
            Safe: ({ storage }) => storage?.safe,
          }}
        />
      </Section>
      <Witnesses {...ceremony} />
      {currentShares && (
        <Section title="Current shares">
          <DataTable
            label="Current shares"
            empty="None has been given."
            rows={currentShares.given}
            columns={{
              Share: ({ number }) => number,
              'Given by': ({ givenBy }) => givenBy,
              Given: ({ givenAt }) => time(givenAt),
            }}
          />
        </Section>
      )}
      <Section title="Ceremony">
        <Facts
          of={{
            Purpose: purposes[ceremony.kind],
            Key: state === 'complete' ? ref('key', ceremony.keyName) : ceremony.keyName,
            Type: ceremony.keyType && `${keyTypeLabels[ceremony.keyType]}, ${ceremony.bits} bits`,
            Exportable: ceremony.keyType && (ceremony.exportable ? 'Yes' : 'No'),
            Cryptoperiod: ceremony.cryptoperiodDays && `${ceremony.cryptoperiodDays} days`,
            'Shares needed': ceremony.threshold,
            Opened: (
              <>
                {time(ceremony.openedAt)} by {ceremony.openedBy}
              </>
            ),
            Expires: state === 'open' ? time(ceremony.expiresAt) : null,
          }}
        />
      </Section>
    </>
  );
}

function CeremonyActions(ceremony: Ceremony) {
  const { id, kind, bits, custodians, threshold } = ceremony;
  const { me } = useSession();
  const mine = custodians.find(({ name, enteredAt }) => name === me.name && !enteredAt);
  const part = kind === 'master-key' ? 'share' : 'component';
  const toTake = kind !== 'enter' && !mine?.taken;
  return (
    <>
      <Action
        route="abortCeremony"
        label="Abort"
        title="Abort the ceremony"
        danger
        input={(form) => ({ id, reason: form.text('reason') })}
      >
        <Hint>Every {part} given so far is erased.</Hint>
        <ReasonField />
      </Action>
      {sharesMissing(ceremony) > 0 && (
        <Action
          route="giveCurrentShare"
          label="Give current share"
          submit="Give share"
          input={(form) => ({ id, share: form.text('share') })}
        >
          <Notice tone="warn">
            Your share agrees to hand the master key to {custodians.map(({ name }) => name).join(', ')}. Any {threshold}{' '}
            of them will be able to open it.
          </Notice>
          <HiddenField name="share" label="Your current share" />
        </Action>
      )}
      {mine && toTake && (
        <Action
          route="takeComponent"
          label={`Take my ${part}`}
          submit="Show it once"
          look="primary"
          input={() => ({ id })}
          result={({ component, kcv }) => (
            <>
              <Notice tone="warn">Write this down now: it is not shown again. Then type it back from your copy.</Notice>
              <Secret
                label={`Your ${part}`}
                value={part === 'share' ? component : inGroupsOfFour(component)}
                copy={false}
              />
              {kcv && <Secret label="Its check value" value={kcv} copy={false} />}
            </>
          )}
        >
          <Hint>
            Your {part} is shown once. Have pen and paper ready, and see that nobody else can read the screen.
          </Hint>
        </Action>
      )}
      {mine && !toTake && (
        <Action
          route="enterComponent"
          label={`Enter my ${part}`}
          submit={`Enter ${part}`}
          look="primary"
          input={(form) => ({ id, component: form.text('component'), kcv: form.hex('kcv') })}
        >
          <ComponentField label={`Your ${part}`} digits={part === 'component' ? bits / 4 : undefined} />
          {kind === 'enter' && (
            <Field
              name="kcv"
              label="Its check value"
              description="From the same form or envelope. It catches a typing mistake."
            />
          )}
        </Action>
      )}
    </>
  );
}

/** The input is hidden, so a count of digits helps the custodian to keep their place. */
function ComponentField({ label, digits }: { label: string; digits?: number }) {
  const [typed, setTyped] = useState(0);
  return (
    <HiddenField
      name="component"
      label={label}
      description={digits && `${typed} of ${digits} hex digits. Spaces are ignored.`}
      onChange={({ currentTarget }) => setTyped(currentTarget.value.replace(/[\s-]/g, '').length)}
    />
  );
}
