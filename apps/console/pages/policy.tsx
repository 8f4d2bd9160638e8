import type { HostKeyCopies, Policy } from '#api';
import { Action } from '../parts/dialog.js';
import { Field } from '../parts/fields.js';
import { Hint, Notice, Page, Section, Warnings } from '../parts/layout.js';
import { QueryState } from '../parts/query-state.js';
import { DataTable } from '../parts/table.js';
import { code, Ref, ref, time } from '../parts/values.js';
import { useSession } from '../service/login.js';
import { useAnswer } from '../service/queries.js';
import { requestedIfNeeded } from './approvals.js';
import { CustodySection } from './custody.js';

type Control = Policy['controls'][number];

export function PolicyPage() {
  const query = useAnswer('getPolicy', {}, ({ controls }) => controls.some(({ waiting }) => waiting) && 5000);
  return (
    <Page title="Policy" about="One administrator turns a control on. In production, turning it off takes two.">
      <QueryState query={query}>
        {({ controls, hostKeys, warnings }) => (
          <>
            <Warnings of={warnings} />
            <Controls controls={controls} />
            <HostKeys hostKeys={hostKeys} />
            <CustodySection />
          </>
        )}
      </QueryState>
    </Page>
  );
}

function Controls({ controls }: Pick<Policy, 'controls'>) {
  return (
    <Section title="Controls">
      <DataTable
        label="Controls"
        empty="There are no controls."
        rows={controls}
        columns={{
          Control: ({ name }) => name,
          State: ({ on }) => (
            <span className="tag" data-tone={on ? 'good' : 'warn'}>
              {on ? 'On' : 'Off'}
            </span>
          ),
          'While it is on': ({ description, waiting }) => (
            <>
              {description}{' '}
              {waiting && <Ref to="approval" name={waiting} label="A request to turn it off is waiting." />}
            </>
          ),
        }}
        actions={(control) => <Switch {...control} />}
      />
    </Section>
  );
}

function Switch({ name, on, description, waiting }: Control) {
  const turnsOff = on && !waiting;
  const label = turnsOff ? 'Turn off' : on ? 'Keep on' : 'Turn on';
  return (
    <Action
      route="setPolicyControl"
      label={label}
      title={`${label} ${name}`}
      look="row"
      danger={turnsOff}
      input={() => ({ control: name, on: !turnsOff })}
      result={requestedIfNeeded}
    >
      {turnsOff ? <Notice tone="warn">This will no longer hold: {description}</Notice> : <Hint>{description}</Hint>}
      {waiting && <Hint>This withdraws the request to turn it off.</Hint>}
    </Action>
  );
}

function HostKeys({ hostKeys }: Pick<Policy, 'hostKeys'>) {
  const token = useSession().status.custody === 'pkcs11';
  return (
    <Section title="Copies of host keys">
      <Hint>
        A reader that trusts a lost host key is locked for good. An administrator takes a backup on the overview.
      </Hint>
      <DataTable<HostKeyCopies>
        label="Copies of host keys"
        empty="There is no active host key."
        rows={hostKeys}
        columns={{
          Key: ({ name }) => ref('key', name),
          "Host key's check value": ({ kcv }) => code(kcv),
          'Backed up': ({ backup }) => (backup ? time(backup.at) : 'In no backup'),
          "Backup's SHA-256": ({ backup }) => backup && (code(backup.sha256) ?? 'The one that was restored'),
          ...(token && { Clone: ({ clone }) => clone?.name ?? 'None confirmed' }),
        }}
        actions={token ? (key) => <ConfirmClone {...key} /> : undefined}
      />
    </Section>
  );
}

function ConfirmClone({ name }: HostKeyCopies) {
  return (
    <Action
      route="confirmClone"
      label="Confirm clone"
      title={`Confirm a clone of ${name}`}
      look="row"
      input={(form) => ({ name, clone: form.text('clone') })}
      result={requestedIfNeeded}
    >
      <Hint>Keyroom cannot see the clone. Confirm only if you have checked that it holds this key.</Hint>
      <Field name="clone" label="Clone" description="The second token's label or serial number." maxLength={100} />
    </Action>
  );
}
