import { Link } from 'react-router';
import { deviceStates, type Attention, type Overview } from '#api';
import { HourChart } from '../parts/chart.js';
import { GettingStarted } from '../parts/checklist.js';
import { Action } from '../parts/dialog.js';
import { ReasonField } from '../parts/fields.js';
import { Columns, Hint, Notice, Page, Section, Totals } from '../parts/layout.js';
import { QueryState } from '../parts/query-state.js';
import { DataTable } from '../parts/table.js';
import { code, count, Ref, words } from '../parts/values.js';
import { useSession } from '../service/login.js';
import { useAnswer } from '../service/queries.js';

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

function Figures({ devices, hours, failures, attention }: Overview) {
  return (
    <>
      <Totals
        of={deviceStates.map((state) => ({
          label: words(state),
          value: devices[state] ?? 0,
          alarming: state === 'failed' || state === 'quarantined',
        }))}
      />
      <Columns>
        <Section title="Runs, last 24 hours">
          <HourChart
            done="provisioned"
            failed="failed"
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
        <Section title="Needs attention">
          <DataTable
            label="Needs attention"
            empty="Nothing needs attention."
            rows={attention}
            columns={{ Kind: ({ kind }) => words(kind), What: (item) => <AttentionLink {...item} /> }}
          />
        </Section>
        <Section title="Why runs failed">
          <DataTable
            label="Why runs failed"
            empty="No run failed in the last 24 hours."
            rows={failures}
            columns={{ Cause: (failure) => code(failure.code), Runs: (failure) => count(failure.count) }}
          />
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
