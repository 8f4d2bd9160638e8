import { isExchangeKey, type Key } from '#api';
import { Action } from '../parts/dialog.js';
import { Choice, Field, options, Pick, ReasonField } from '../parts/fields.js';
import type { FormValues } from '../parts/form-values.js';
import { Facts, Hint, Notice, Page, Section, Warnings } from '../parts/layout.js';
import { QueryState } from '../parts/query-state.js';
import { PagedTable } from '../parts/table.js';
import { code, count, State, time, words } from '../parts/values.js';
import { useAnswer } from '../service/queries.js';
import { requested } from './approvals.js';
import { deviceColumns } from './devices.js';
import { Assignments, Grants } from './key-access.js';
import { checkValueLabel, KekField, keyTypeLabels } from './key-fields.js';
import { BulkExports, Ranges } from './key-ranges.js';
import { OwnCertificate } from './partners.js';
import { ReportButton } from './reports.js';

export function KeyPage({ name }: { name: string }) {
  const query = useAnswer('getKey', { name }, ({ state }) => state === 'pending' && 3000);
  const { data } = query;
  return (
    <Page
      title={name}
      parent={['Keys', '/keys']}
      tag={data && <State of={data.state} />}
      actions={data && <KeyActions {...data} />}
    >
      <QueryState query={query}>
        {(key) => (
          <>
            <Warnings of={key.warnings} />
            <Section title="Key">
              <Facts
                of={{
                  Type: `${keyTypeLabels[key.type]}, ${key.bits} bits`,
                  [checkValueLabel(key.type)]: code(key.kcv),
                  Origin: words(key.origin),
                  Exportable: key.exportable ? 'Yes, in a key block' : 'No',
                  'Key block usage': key.header && `${key.header.keyUsage}, key version ${key.header.keyVersion}`,
                  'Optional blocks': code(
                    key.header?.optionalBlocks.map(({ id, data }) => `${id} ${data}`).join(', ') || null,
                  ),
                  Use: key.acceptOnly ? 'Under acceptHostKeys alone' : null,
                  Created: (
                    <>
                      {time(key.createdAt)} by {key.createdBy}
                    </>
                  ),
                  'Approved by': key.approvedBy.join(', ') || null,
                  'Cryptoperiod ends': time(key.expiresAt) ?? 'Not set',
                  'To be destroyed': time(key.destroyAt),
                }}
              />
            </Section>
            {/^(bdk|data)-/.test(key.type) && <Grants {...key} />}
            {key.type.startsWith('bdk-') && <Assignments {...key} />}
            {key.type.startsWith('bdk-') && <Ranges {...key} />}
            {key.type.startsWith('bdk-') && <BulkExports {...key} />}
            {isExchangeKey(key.type) && key.state === 'active' && <OwnCertificate name={name} />}
            {!isExchangeKey(key.type) && (
              <Section
                title="Devices that hold or trust it"
                actions={<ReportButton kind="key-exposure" subject={name} label="Exposure report" />}
              >
                <PagedTable
                  route="listDevices"
                  input={{ key: name }}
                  label="Devices"
                  empty="No device holds or trusts this key."
                  columns={deviceColumns}
                />
              </Section>
            )}
          </>
        )}
      </QueryState>
    </Page>
  );
}

const withdrawals = ['decrypt-only', 'compromised'] as const;

function KeyActions({ name, type, state, exportable, destroyAt }: Key) {
  const usable = state === 'active' || state === 'decrypt-only';
  const withReason = (form: FormValues) => ({ name, reason: form.text('reason') });
  return (
    <>
      {state === 'pending' && (
        <>
          <Action route="requestKeyAgain" label="Ask again" input={() => ({ name })} result={requested}>
            <Hint>A new request for {name} replaces any that is waiting.</Hint>
          </Action>
          <Action
            route="discardKey"
            label="Discard"
            title={`Discard ${name}`}
            danger
            input={withReason}
            goTo={() => '/keys'}
          >
            <Notice tone="warn">The key is erased for good, and its name is freed.</Notice>
            <ReasonField />
          </Action>
        </>
      )}
      {usable && exportable && !destroyAt && (
        <Action
          route="exportKey"
          label="Export"
          title={`Export ${name} in a key block`}
          input={(form) => ({ name, kek: form.text('kek') })}
          result={requested}
        >
          <KekField />
        </Action>
      )}
      {state === 'active' && type.startsWith('bdk-') && !destroyAt && (
        <Action
          route="exportInitialKey"
          label="Export initial key"
          input={(form) => ({
            name,
            kek: form.text('kek'),
            ksn: form.text('ksn'),
            device: form.text('device'),
            merchant: form.text('merchant'),
          })}
          result={requested}
        >
          <Hint>For a device that is keyed elsewhere. An initial key leaves only once.</Hint>
          <Field name="device" label="Device serial" />
          <Field
            name="ksn"
            label="Initial KSN"
            description={`${type === 'bdk-aes' ? 24 : 20} hex digits, with the counter at zero.`}
          />
          <Pick name="merchant" label="Merchant" route="listMerchants" />
          <KekField />
        </Action>
      )}
      {usable && (
        <Action
          route="setKeyState"
          label="Suspend"
          title={`Suspend ${name}`}
          danger
          input={(form) => ({ ...withReason(form), state: 'suspended' as const })}
        >
          <Notice tone="warn">The key cannot be used, even to decrypt swipes, until two custodians resume it.</Notice>
          <ReasonField />
        </Action>
      )}
      {state === 'suspended' && (
        <Action route="resumeKey" label="Resume" title={`Resume ${name}`} input={withReason} result={requested}>
          <Hint>The key returns to the state that it had.</Hint>
          <ReasonField />
        </Action>
      )}
      {(usable || state === 'suspended') && (
        <Action
          route="setKeyState"
          label="Withdraw"
          title={`Withdraw ${name}`}
          danger
          input={(form) => ({ name, state: form.one('state', withdrawals), reason: form.text('reason') })}
          result={({ affected }) => (
            <Notice tone="warn">Devices affected: {count(affected.count)}. This page lists them.</Notice>
          )}
        >
          <Notice tone="warn">
            This takes effect at once and cannot be undone. No reader is given this key afterwards.
          </Notice>
          <Choice
            name="state"
            label="New state"
            description="A decrypt-only key still decrypts swipes. A compromised key does not."
            data={options(withdrawals.filter((other) => other === 'compromised' || state === 'active'))}
          />
          <ReasonField />
        </Action>
      )}
      {destroyAt && (
        <Action route="cancelKeyDestruction" label="Call off destruction" input={withReason}>
          <Hint>{name} is kept, and can be used as before.</Hint>
          <ReasonField />
        </Action>
      )}
      {state !== 'destroyed' && !destroyAt && (
        <Action
          route="destroyKey"
          label="Destroy"
          title={`Destroy ${name}`}
          danger
          input={withReason}
          result={requested}
        >
          <Notice tone="warn">
            The key is erased for good, and its record is kept. This is refused while a live device uses it. The room's
            policy may make it wait seven days.
          </Notice>
          <ReasonField />
        </Action>
      )}
    </>
  );
}
