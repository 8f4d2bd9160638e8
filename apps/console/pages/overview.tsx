import { Link } from 'react-router';
import { deviceStates, type Attention, type DeviceState, type Overview } from '#api';
import { HourChart } from '../parts/chart.js';
import { GettingStarted } from '../parts/checklist.js';
import { Action } from '../parts/dialog.js';
import { ReasonField } from '../parts/fields.js';
import { Columns, Facts, Hint, Notice, Page, Section, Totals } from '../parts/layout.js';
import { QueryState } from '../parts/query-state.js';
import { DataTable } from '../parts/table.js';
import { age, count, Ref, ref, time, words } from '../parts/values.js';
import { useSession } from '../service/login.js';
import { useAnswer } from '../service/queries.js';
import { TakeBackup } from './backup.js';

export function OverviewPage() {
  const { status } = useSession();
  const custody = useAnswer('getCustody', {});
  const query = useAnswer('overview', {}, () => 10_000);
  return (
    <Page
      title="Overview"
      about={custody.data?.summary}
      actions={
        status.shares && (
          <Action
            route="seal"
            label="Seal"
            title="Seal every server"
            danger
            input={(form) => ({ reason: form.text('reason') })}
          >
            <Notice tone="warn">
              Provisioning, decryption and logins stop until {status.shares.threshold} custodians give their shares.
            </Notice>
            <ReasonField />
          </Action>
        )
      }
    >
      <GettingStarted />
      <QueryState query={query}>{(overview) => <Figures {...overview} />}</QueryState>
      <QueryState query={custody}>
        {({ caveats }) =>
          caveats.length > 0 && (
            <Section title="Limits of custody">
              {caveats.map((caveat) => (
                <Hint key={caveat}>{caveat}</Hint>
              ))}
            </Section>
          )
        }
      </QueryState>
    </Page>
  );
}

/** These count devices as they are now. The charts count runs, and a reader may have had several, or been refused. */
const deviceLabels: Partial<Record<DeviceState, string>> = {
  provisioning: 'Devices being keyed',
  failed: 'Devices to run again',
};

function Figures({ devices, hours, failures, attention, openBatches, lastBackupAt }: Overview) {
  return (
    <>
      <Totals
        of={deviceStates.map((state) => ({
          label: deviceLabels[state] ?? `Devices ${state}`,
          value: devices[state] ?? 0,
          alarming: state === 'failed' || state === 'quarantined',
        }))}
      />
      <Columns>
        <Section title="Needs attention">
          <DataTable
            label="Needs attention"
            empty="Nothing needs attention."
            rows={attention}
            columns={{ Kind: ({ kind }) => words(kind), What: (item) => <AttentionLink {...item} /> }}
          />
        </Section>
        <Section title="Open batches">
          <DataTable
            label="Open batches"
            empty="No batch is open."
            rows={openBatches}
            columns={{
              Batch: ({ name }) => ref('batch', name),
              Merchant: ({ merchant }) => merchant,
              Provisioned: ({ provisioned, listed }) => `${count(provisioned)} of ${count(listed)}`,
            }}
          />
        </Section>
        <Section title="Runs, last 24 hours">
          <HourChart
            done="provisioned"
            failed="failed or refused"
            hours={hours.map(({ hour, provisioned, runsFailed }) => ({ hour, done: provisioned, failed: runsFailed }))}
          />
        </Section>
        <Section title="Decryptions, last 24 hours">
          <HourChart
            done="decrypted"
            failed="refused"
            hours={hours.map(({ hour, decrypted, decryptionsRefused }) => ({
              hour,
              done: decrypted,
              failed: decryptionsRefused,
            }))}
          />
        </Section>
        <Section title="Why runs failed">
          <DataTable
            label="Why runs failed"
            empty="No run failed in the last 24 hours."
            rows={failures}
            columns={{ 'Latest of each cause': ({ message }) => message, Runs: (failure) => count(failure.count) }}
          />
        </Section>
        <Section title="Backup" actions={<TakeBackup />}>
          {lastBackupAt ? (
            <Facts of={{ 'Last backup': age(lastBackupAt), Taken: time(lastBackupAt) }} />
          ) : (
            <Notice tone="warn">No backup has been taken.</Notice>
          )}
        </Section>
      </Columns>
    </>
  );
}

function AttentionLink({ kind, subject, message }: Attention) {
  const { may } = useSession();
  if (kind === 'certificate' || kind === 'ksn' || kind === 'altered-row') return message;
  if (kind === 'alert') return <Link to="/alerts">{message}</Link>;
  if (kind === 'policy') return <Link to="/policy">{message}</Link>;
  if (kind === 'audit') return may('searchAudit') ? <Link to="/audit">{message}</Link> : message;
  if (kind === 'station') return may('listStations') ? <Link to="/stations">{message}</Link> : message;
  return <Ref to={kind} name={subject} label={message} />;
}
