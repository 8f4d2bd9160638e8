import { Group, NativeSelect, Progress, Stack } from '@mantine/core';
import { useMutation } from '@tanstack/react-query';
import { useEffect, useState } from 'react';
import { ApiError, limits, missingAnswerTitles, type Batch, type BatchLine, type BatchTotals } from '#api';
import { Action } from '../parts/dialog.js';
import { Checks, Field, options, Pick } from '../parts/fields.js';
import { Facts, Hint, Notice, Page, Section, Totals, Warnings } from '../parts/layout.js';
import { Failure, Loading, QueryState } from '../parts/query-state.js';
import { DataTable, PagedTable } from '../parts/table.js';
import { code, count, pathOf, Ref, ref, State, time } from '../parts/values.js';
import { bytesOf } from '../service/files.js';
import { call, refresh, useAnswer } from '../service/queries.js';
import { ApprovalPanel } from './approvals.js';
import { AccountFor, CloseBatch } from './batch-closing.js';
import { valueColumns } from './batch-list.js';
import { Ports } from './line.js';
import { ReportButton } from './reports.js';
import { BatchCartons, stepTag } from './shipping.js';

export function BatchesPage() {
  return (
    <Page
      title="Batches"
      about="A batch names the readers that may be provisioned, with which profile and for whom."
      actions={<NewBatch />}
    >
      <Section>
        <PagedTable
          route="listBatches"
          input={{}}
          poll={() => 5000}
          label="Batches"
          empty="There are no batches yet."
          columns={{
            Batch: (batch) => ref('batch', batch.name),
            State: (batch) => <State of={batch.state} />,
            Profile: (batch) => <Ref to="profile" {...batch.profile} />,
            Merchant: (batch) => batch.merchant,
            Provisioned: (batch) => <BatchProgress {...batch.totals} />,
            Created: (batch) => time(batch.createdAt),
          }}
        />
      </Section>
    </Page>
  );
}

function BatchProgress({ listed, provisioned }: BatchTotals) {
  return (
    <Group gap="xs" wrap="nowrap">
      <Progress
        aria-label="Provisioned"
        w={110}
        size="sm"
        color="var(--good)"
        value={Math.floor((100 * provisioned) / (listed || 1))}
      />
      {count(provisioned)} of {count(listed)}
    </Group>
  );
}

function NewBatch() {
  return (
    <Action
      route="createBatch"
      label="New batch"
      submit="Create batch"
      look="primary"
      input={async (form) => ({
        name: form.text('name'),
        profile: form.text('profile'),
        merchant: form.text('merchant'),
        scan: form.maybe('scan', ['serial'] as const),
        file: await bytesOf(form.file('file'), limits.manifest),
      })}
      goTo={({ name }) => pathOf('batch', name)}
    >
      <Field name="name" label="Name" />
      <Pick name="profile" label="Profile" route="listProfiles" where={({ state }) => state === 'active'} />
      <Pick name="merchant" label="Merchant" route="listMerchants" />
      <Checks name="scan" label="At the station" of={[{ value: 'serial', label: "Scan each reader's serial" }]} />
      <Manifest />
    </Action>
  );
}

function Manifest() {
  const { mutate, reset, data, error, isPending } = useMutation({
    networkMode: 'always',
    mutationFn: async (file: File) => call('previewManifest', { file: await bytesOf(file, limits.manifest) }),
  });
  // The form does not send a manifest that the service has already refused.
  const refusal = error instanceof ApiError && error.status === 422 ? 'Correct the manifest, and choose it again.' : '';
  return (
    <>
      <Field
        ref={(field) => field?.setCustomValidity(refusal)}
        name="file"
        label="Manifest"
        description="CSV, TSV, .xlsx, or one serial on each line."
        type="file"
        // A browser reports no change when the same file, since corrected, is chosen again.
        onClick={({ currentTarget }) => {
          currentTarget.value = '';
          reset();
        }}
        onChange={({ currentTarget: { files } }) => (files?.[0] ? mutate(files[0]) : reset())}
      />
      {isPending && <Loading />}
      {error && <Failure error={error} />}
      {data && (
        <Stack gap={4}>
          <Warnings of={data.warnings} />
          <Notice tone={data.warnings.length > 0 ? 'busy' : 'good'}>
            Readers listed: {count(data.count)}.
            {data.count > data.rows.length && ` These are the first ${data.rows.length}.`}
          </Notice>
          <DataTable
            label="Manifest preview"
            empty="The manifest is empty."
            rows={data.rows}
            columns={[['Row', (line) => line.row], ['Serial', (line) => line.serial], ...valueColumns(data.columns)]}
          />
        </Stack>
      )}
    </>
  );
}

const isInProgress = ({ state }: Batch) => state !== 'closed' && state !== 'rejected';

export function BatchPage({ name }: { name: string }) {
  const query = useAnswer('getBatch', { name }, (batch) => isInProgress(batch) && 1500);
  const batch = query.data;
  return (
    <Page
      title={name}
      parent={['Batches', '/batches']}
      tag={batch && <State of={batch.state} />}
      actions={
        <>
          {(batch?.state === 'open' || batch?.state === 'closed') && (
            <ReportButton kind="batch-reconciliation" subject={name} label="Reconciliation report" />
          )}
          {batch && batch.totals.provisioned > 0 && (
            <>
              <ReportButton kind="batch-certificates" subject={name} label="Certificates" />
              <ReportButton kind="processor-file" subject={name} format="csv" label="Processor file" />
              <ReportButton kind="batch-labels" subject={name} format="pdf" label="Labels (PDF)" />
              <ReportButton kind="batch-labels" subject={name} format="zpl" label="Labels (ZPL)" />
            </>
          )}
          {batch?.state === 'open' && <CloseBatch {...batch} />}
          {batch && batch.unaccounted > 0 && <AccountFor batch={name} />}
        </>
      }
    >
      <QueryState query={query}>{(loaded) => <BatchBody batch={loaded} />}</QueryState>
    </Page>
  );
}

function BatchBody({ batch }: { batch: Batch }) {
  const { totals } = batch;
  return (
    <>
      {batch.state === 'importing' && (
        <Notice tone="busy">The manifest is being imported. This page follows along.</Notice>
      )}
      {batch.reason && <Notice tone="bad">Rejected: {batch.reason}</Notice>}
      {batch.state === 'pending' && batch.approval && <ApprovalPanel id={batch.approval} />}
      <Totals
        of={[
          { label: 'Listed', value: totals.listed },
          { label: 'Provisioned', value: totals.provisioned },
          { label: 'Failed', value: totals.failed, alarming: true },
          ...(batch.state === 'open' ? [{ label: 'Unfinished', value: totals.unfinished }] : []),
          { label: 'Never seen', value: totals.neverSeen, alarming: batch.unaccounted > 0 },
          ...(batch.state === 'closed' ? [{ label: 'Unaccounted for', value: batch.unaccounted, alarming: true }] : []),
          { label: 'Unlisted', value: totals.unlisted, alarming: true },
        ]}
      />
      {batch.state === 'open' && <Ports batch={batch.name} />}
      <Section title="Batch">
        <Facts
          of={{
            Profile: <Ref to="profile" {...batch.profile} />,
            Merchant: batch.merchant,
            Scan: batch.scan && "Each reader's serial",
            Created: (
              <>
                {time(batch.createdAt)} by {batch.createdBy}
              </>
            ),
            'Approved by': batch.approvedBy && batch.approval && (
              <Ref to="approval" name={batch.approval} label={batch.approvedBy} />
            ),
            Closed: time(batch.closedAt),
          }}
        />
      </Section>
      {batch.state !== 'importing' && batch.state !== 'rejected' && <BatchCartons batch={batch.name} />}
      {batch.state !== 'pending' && <Reconciliation batch={batch} />}
    </>
  );
}

const lineStates = ['provisioned', 'failed', 'unfinished', 'never-seen', 'unlisted'] as const;

const answerOf = ({ answer, answerNote }: BatchLine) =>
  answer && missingAnswerTitles[answer] + (answerNote ? `: ${answerNote}` : '');

function Reconciliation({ batch }: { batch: Batch }) {
  const hasMissing = batch.state === 'closed' && batch.totals.provisioned < batch.totals.listed;
  const [state, setState] = useState<BatchLine['state']>();
  // The lines are fetched again when the totals change, so that the two agree.
  const totalsKey = JSON.stringify([batch.state, batch.totals]);
  useEffect(() => void refresh('listBatchLines'), [totalsKey]);
  return (
    <Section
      title="Reconciliation"
      actions={
        <NativeSelect
          aria-label="Show"
          size="xs"
          data={[{ value: '', label: 'All readers' }, ...options(lineStates)]}
          onChange={({ currentTarget: { value } }) => setState(lineStates.find((known) => known === value))}
        />
      }
    >
      <Hint>Every line of the manifest, and each unlisted reader that was tried.</Hint>
      <PagedTable
        route="listBatchLines"
        input={{ name: batch.name, state }}
        label="Reconciliation"
        empty="No readers to show."
        columns={[
          ['Serial', (line) => (line.state === 'provisioned' ? ref('device', line.serial) : line.serial)],
          ['Row', (line) => line.row],
          ['State', (line) => <State of={line.state} />],
          ['Cause', (line) => line.code !== 'ok' && code(line.code)],
          ['Last tried', (line) => time(line.triedAt)],
          ['Latest step', (line) => stepTag(line.step)],
          ...(hasMissing ? [['What became of it', answerOf] as const] : []),
          ...valueColumns(batch.columns),
        ]}
        actions={hasMissing ? (line) => line.answer && <AccountFor batch={batch.name} line={line} /> : undefined}
      />
    </Section>
  );
}
