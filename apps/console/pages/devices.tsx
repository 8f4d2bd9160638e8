import { SegmentedControl } from '@mantine/core';
import { useState } from 'react';
import { allows, deviceStates, disposalWarning, type Device, type DeviceDetail } from '#api';
import { Action } from '../parts/dialog.js';
import { Choice, Field, options, Pick, ReasonField } from '../parts/fields.js';
import { Filters, useFilters } from '../parts/filters.js';
import { Columns, Facts, Hint, Notice, Page, Section, Warnings } from '../parts/layout.js';
import { QueryState } from '../parts/query-state.js';
import { DataTable, PagedTable } from '../parts/table.js';
import { code, count, Ref, ref, State, time, words } from '../parts/values.js';
import { useSession } from '../service/login.js';
import { useAnswer } from '../service/queries.js';
import { requested, requestedIfNeeded } from './approvals.js';
import { eventTable } from './audit-events.js';
import { ReportButton } from './reports.js';
import { DeviceMovements } from './shipping.js';

export const deviceColumns = {
  Serial: (device: Device) => ref('device', device.serial),
  State: (device: Device) => <State of={device.state} />,
  Merchant: (device: Device) => device.merchant,
  Profile: (device: Device) => device.profile && <Ref to="profile" {...device.profile} />,
  Batch: (device: Device) => ref('batch', device.batch),
  Updated: (device: Device) => time(device.updatedAt),
};

export function DevicesPage() {
  const { may } = useSession();
  const filters = useFilters();
  const input = {
    search: filters.optional('search'),
    state: filters.maybe('state', deviceStates),
    merchant: filters.optional('merchant'),
    batch: filters.optional('batch'),
  };
  return (
    <Page title="Devices" about="Every reader that has been given a key.">
      <Section>
        <Filters>
          <Field name="search" label="Serial starts with" required={false} maxLength={64} />
          <Choice
            name="state"
            label="State"
            required={false}
            data={[{ value: '', label: 'Any' }, ...options(deviceStates)]}
          />
          {may('listMerchants') && <Field name="merchant" label="Merchant" required={false} maxLength={64} />}
          {may('listBatches') && <Field name="batch" label="Batch" required={false} maxLength={64} />}
        </Filters>
        <PagedTable
          route="listDevices"
          input={input}
          label="Devices"
          empty={
            Object.values(input).some(Boolean)
              ? 'No device matches this search.'
              : 'No reader has been provisioned yet.'
          }
          columns={deviceColumns}
        />
      </Section>
    </Page>
  );
}

export function DevicePage({ name: serial }: { name: string }) {
  const query = useAnswer('getDevice', { serial }, ({ state }) => state === 'provisioning' && 2000);
  const device = query.data;
  return (
    <Page
      title={serial}
      parent={['Devices', '/devices']}
      tag={device && <State of={device.state} />}
      actions={device && <DeviceActions {...device} />}
    >
      <QueryState query={query}>{(loaded) => <DeviceBody device={loaded} />}</QueryState>
    </Page>
  );
}

const stateChanges = {
  quarantine: 'Its swipes are refused, and it cannot be provisioned, until it is released.',
  release: 'It returns to service. If its provisioning was unfinished, it needs another run.',
  retire: 'Its swipes are refused for good. This cannot be undone.',
};

function DeviceActions({ serial, state, model, merchant }: DeviceDetail) {
  const administers = allows(useSession().me.roles, 'devices:write');
  const change = (action: keyof typeof stateChanges) => (
    <Action
      route="setDeviceState"
      label={words(action)}
      title={`${words(action)} ${serial}`}
      danger={action === 'retire'}
      input={(form) => ({ serial, action, reason: form.text('reason') })}
      result={requestedIfNeeded}
    >
      <Hint>{stateChanges[action]}</Hint>
      {action !== 'release' && disposalWarning(model) && <Hint>{disposalWarning(model)}</Hint>}
      <ReasonField />
    </Action>
  );
  return (
    <>
      {state !== 'retired' && (
        <>
          <Action
            route="moveDevice"
            label="Move"
            title={`Move ${serial} to another merchant`}
            input={(form) => ({ serial, merchant: form.text('merchant'), reason: form.text('reason') })}
            result={requested}
          >
            <Hint>
              Its keys still belong to the old merchant. The new one can decrypt only after a run under another BDK.
            </Hint>
            <Pick name="merchant" label="New merchant" route="listMerchants" where={({ name }) => name !== merchant} />
            <ReasonField />
          </Action>
          {model === 'bezel5' && (
            <Action
              route="renewSession"
              label="Renew session ID"
              input={() => ({ serial })}
              result={() => <Notice tone="good">Plug the reader into a station to load it.</Notice>}
            >
              <Hint>The reader gets a new session ID on its next run.</Hint>
            </Action>
          )}
          {state === 'quarantined' ? administers && change('release') : change('quarantine')}
          {administers && change('retire')}
        </>
      )}
      <ReportButton kind="injection-certificate" subject={serial} label="Injection certificate" primary />
    </>
  );
}

function DeviceBody({ device }: { device: DeviceDetail }) {
  const { may } = useSession();
  const recorded = Object.entries(device.recorded);
  return (
    <>
      {device.reason && device.state !== 'provisioned' && (
        <Notice tone="warn">
          {words(device.state)}: {device.reason}
        </Notice>
      )}
      <Warnings of={device.warnings} />
      <Section title="Key slots">
        <DataTable
          label="Key slots"
          empty="No DUKPT key has been issued to this device."
          rows={device.slots}
          columns={{
            Slot: (slot) => slot.slot,
            State: (slot) => <State of={slot.state} />,
            BDK: (slot) => ref('key', slot.key),
            'Initial KSN': (slot) => code(slot.initialKsn),
            "Initial key's check value": (slot) => code(slot.kcv),
            Issued: (slot) => time(slot.issuedAt),
            Proven: (slot) => time(slot.provenAt),
            'Transactions left': (slot) => count(slot.transactionsLeft),
          }}
        />
      </Section>
      <Columns>
        <Section title="Device">
          <Facts
            of={{
              Model: device.modelTitle,
              Firmware: device.firmware,
              Merchant: device.merchant,
              Profile: device.profile && <Ref to="profile" {...device.profile} />,
              Batch: ref('batch', device.batch),
              'Host key': ref('key', device.hostKey),
              Output: device.output,
              'First seen': time(device.createdAt),
            }}
          />
          {recorded.length > 0 && (
            <details>
              <summary>Replies that are recorded but not checked</summary>
              <Facts of={recorded.map(([name, value]) => [words(name), code(value)] as const)} />
            </details>
          )}
        </Section>
        <Section title="What was loaded">
          <DataTable
            label="What was loaded"
            empty="Nothing has been loaded."
            rows={device.loaded}
            columns={{
              Item: ({ item }) => item.replace(/^\S+/, words),
              Evidence: ({ evidence }) => <State of={evidence} />,
              When: ({ at }) => time(at),
            }}
          />
          <Hint>
            Proven: by the reader's cryptographic answer. Read back: it reported the same value. Acknowledged: it only
            said yes.
          </Hint>
        </Section>
      </Columns>
      {may('listMovements') && <DeviceMovements serial={device.serial} />}
      <Timeline serial={device.serial} />
    </>
  );
}

function Timeline({ serial }: { serial: string }) {
  const [show, setShow] = useState<'history' | 'decryptions'>('history');
  return (
    <Section
      title="Timeline"
      actions={
        <SegmentedControl
          size="xs"
          aria-label="Show"
          value={show}
          onChange={setShow}
          data={[
            { value: 'history', label: 'History' },
            { value: 'decryptions', label: 'Decryptions' },
          ]}
        />
      }
    >
      <PagedTable
        route="getTimeline"
        input={{ serial, show }}
        label="Timeline"
        empty="Nothing has been recorded."
        {...eventTable({ device: false })}
      />
    </Section>
  );
}
