import { Button } from '@mantine/core';
import { limits, routes, type BulkExport, type Key, type KsnRange } from '#api';
import { Action } from '../parts/dialog.js';
import { Field, Pick, ReasonField } from '../parts/fields.js';
import { Hint, Section, Warnings } from '../parts/layout.js';
import { DataTable } from '../parts/table.js';
import { code, count, State, time, words } from '../parts/values.js';
import { bytesOf, download } from '../service/files.js';
import { useSession } from '../service/login.js';
import { useAnswer } from '../service/queries.js';
import { requested } from './approvals.js';
import { KekField } from './key-fields.js';

function rangeAction({ id, state, next, keySet }: KsnRange) {
  if (state === 'spent') return null;
  return state === 'open' ? (
    <Action
      route="holdKsnRange"
      label="Hold"
      title={`Put the range of key set ${keySet} on hold`}
      look="row"
      input={(form) => ({ id, reason: form.text('reason') })}
    >
      <Hint>It gives no numbers until two custodians resume it.</Hint>
      <ReasonField />
    </Action>
  ) : (
    <Action
      route="resumeKsnRange"
      label="Resume"
      title={`Resume the range of key set ${keySet}`}
      look="row"
      input={(form) => ({ id, next: Number(form.text('next')), reason: form.text('reason') })}
      result={requested}
    >
      <Hint>
        This database remembers {count(next)} as the next number. After a restore, higher ones may have been given.
      </Hint>
      <Field name="next" type="number" label="Next number" description="Above every number that was ever given." />
      <ReasonField />
    </Action>
  );
}

export function Ranges({ name, type, state, destroyAt }: Key) {
  const ranges = useAnswer('listKsnRanges', { key: name, limit: limits.page }).data?.items ?? [];
  const keySet = type === 'bdk-aes' ? 'The BDK ID: 8 hex digits.' : '6 hex digits, which follow FFFF, or all 10.';
  return (
    <Section
      title="Device numbers"
      actions={
        state === 'active' &&
        !destroyAt && (
          <Action
            route="addKsnRange"
            label="Add range"
            input={(form) => ({
              name,
              merchant: form.text('merchant'),
              keySet: form.hex('keySet') ?? '',
              first: Number(form.text('first')),
              last: Number(form.text('last')),
            })}
            result={requested}
          >
            <Hint>Keyroom makes KSNs from these for PIN pads and bulk exports. Nobody else may use them.</Hint>
            <Pick name="merchant" label="Merchant" route="listMerchants" />
            <Field name="keySet" label="Key set" description={keySet} />
            <Field name="first" type="number" label="First number" />
            <Field name="last" type="number" label="Last number" />
          </Action>
        )
      }
    >
      <Warnings of={ranges.filter((range) => range.state !== 'spent').flatMap(({ warnings }) => warnings)} />
      <DataTable
        label="Device numbers"
        empty="No range. PIN pads and bulk exports need one."
        rows={ranges}
        columns={{
          Merchant: (range) => range.merchant,
          'Key set': (range) => code(range.keySet),
          Numbers: (range) => `${count(range.first)} to ${count(range.last)}`,
          Left: (range) => count(range.left),
          State: (range) => <State of={range.state} />,
        }}
        actions={rangeAction}
      />
    </Section>
  );
}

const isWorking = ({ state }: BulkExport) => state === 'issuing' || state === 'recording';

export function BulkExports({ name, state, destroyAt }: Key) {
  const { me, may } = useSession();
  const query = useAnswer('listBulkExports', { key: name, limit: 20 }, ({ items }) => items.some(isWorking) && 2000);
  const save = (id: string) => download(routes.fetchBulkExport.path.replace(':id', id), `initial-keys-${id}.csv`);
  const mayFetch = ({ state: reached, requestedBy, expiresAt }: BulkExport) =>
    reached === 'ready' && requestedBy === me.name && may('fetchBulkExport') && new Date(expiresAt ?? 0) > new Date();
  return (
    <Section
      title="Bulk exports"
      actions={
        state === 'active' &&
        !destroyAt && (
          <Action
            route="createBulkExport"
            label="Key a list of terminals"
            input={async (form) => ({
              name,
              kek: form.text('kek'),
              merchant: form.text('merchant'),
              file: await bytesOf(form.file('file'), limits.manifest),
            })}
            result={requested}
          >
            <Hint>Each terminal gets a KSN from this key's ranges, and its initial key in a TR-31 block.</Hint>
            <Pick name="merchant" label="Merchant" route="listMerchants" />
            <KekField />
            <Field name="file" type="file" label="Manifest" />
          </Action>
        )
      }
    >
      <DataTable
        label="Bulk exports"
        empty="None."
        rows={query.data?.items ?? []}
        columns={{
          Asked: (row) => time(row.createdAt),
          By: (row) => row.requestedBy,
          Merchant: (row) => row.merchant,
          Terminals: (row) => count(row.devices),
          State: (row) => (row.reason ? `${words(row.state)}: ${row.reason}` : <State of={row.state} />),
        }}
        actions={(row) =>
          mayFetch(row) && (
            <Button size="compact-xs" variant="subtle" onClick={() => save(row.id)}>
              Download
            </Button>
          )
        }
      />
    </Section>
  );
}
