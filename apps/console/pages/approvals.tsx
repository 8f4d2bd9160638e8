import { Group } from '@mantine/core';
import type { ReactNode } from 'react';
import type { Approval } from '#api';
import { Details } from '../parts/details.js';
import { Action } from '../parts/dialog.js';
import { Diff } from '../parts/diff.js';
import { ReasonField } from '../parts/fields.js';
import { Facts, Hint, Notice, Page, Section, Warnings } from '../parts/layout.js';
import { QueryState } from '../parts/query-state.js';
import { Secret } from '../parts/secret.js';
import { useStateFilter } from '../parts/state-filter.js';
import { PagedTable } from '../parts/table.js';
import { code, Ref, State, time, words } from '../parts/values.js';
import { useSession } from '../service/login.js';
import { useAnswer } from '../service/queries.js';
import { BatchList } from './batch-list.js';

export function ApprovalsPage() {
  const { state, filter } = useStateFilter('pending', 'Waiting');
  const { status } = useSession();
  return (
    <Page
      title="Approvals"
      about={
        status.environment === 'production'
          ? 'A sensitive change takes effect when a second person approves its exact content.'
          : 'In a test installation, one person may approve their own request.'
      }
      actions={filter}
    >
      <Section>
        <PagedTable
          route="listApprovals"
          input={{ state }}
          poll={() => 5000}
          label="Approvals"
          empty={state ? 'Nothing is waiting for approval.' : 'Nothing has been requested yet.'}
          columns={{
            Request: ({ id, summary }) => <Ref to="approval" name={id} label={summary} />,
            'Short name': ({ shortName }) => <span className="name">{shortName}</span>,
            State: (approval) => <State of={approval.state} />,
            'Requested by': (approval) => approval.requestedBy,
            Requested: (approval) => time(approval.requestedAt),
            Approver: (approval) => approval.decidedBy ?? `Needs the ${approval.approverRole} role`,
          }}
        />
      </Section>
    </Page>
  );
}

export function ApprovalPage({ name: id }: { name: string }) {
  return (
    <Page title="Request" parent={['Approvals', '/approvals']}>
      <ApprovalPanel id={id} />
    </Page>
  );
}

export function ApprovalPanel({ id }: { id: string }) {
  const query = useAnswer('getApproval', { id }, ({ state }) => state === 'pending' && 3000);
  return (
    <QueryState query={query}>
      {(approval) => (
        <>
          <Section title={approval.summary} actions={<State of={approval.state} />}>
            <Facts
              of={{
                'Short name': approval.shortName,
                Action: code(approval.action),
                Subject: <Subject {...approval} />,
                Requested: (
                  <>
                    {time(approval.requestedAt)} by {approval.requestedBy}
                  </>
                ),
                Expires: approval.state === 'pending' ? time(approval.expiresAt) : null,
                Decided: approval.decidedBy && (
                  <>
                    {time(approval.decidedAt)} by {approval.decidedBy}
                  </>
                ),
                Reason: approval.reason,
                Digest: code(approval.digest),
              }}
            />
            <Result {...approval} />
          </Section>
          <Section title={approval.state === 'pending' ? 'What will change' : 'What was asked for'}>
            <Content {...approval} />
            {approval.state === 'pending' && approval.action === 'batch.open' && <BatchList {...approval} />}
            {approval.state === 'pending' && <Decision {...approval} />}
          </Section>
        </>
      )}
    </QueryState>
  );
}

const aboutStoredKey: Approval['action'][] = [
  'key.access',
  'key.export',
  'key.export-partner',
  'key.destroy',
  'key.resume',
  'key.assign',
  'key.confirm-clone',
];

function Subject({ action, subject }: Approval) {
  if (action === 'batch.open') return <Ref to="batch" name={subject} />;
  if (action === 'device.move' || action === 'device.release') return <Ref to="device" name={subject} />;
  return aboutStoredKey.includes(action) ? <Ref to="key" name={subject} /> : subject;
}

/** Warnings come first, where a long list cannot hide them. */
function Content({ content }: Approval) {
  const { warnings, ...rest } = content;
  if (!Array.isArray(warnings) || !warnings.every((item) => typeof item === 'string'))
    return <Terms content={content} />;
  return (
    <>
      <Warnings of={warnings} />
      <Terms content={rest} />
    </>
  );
}

function Terms({ content }: Pick<Approval, 'content'>) {
  const { source, previous = null, ...rest } = content;
  if (typeof source !== 'string' || (previous !== null && typeof previous !== 'string'))
    return <Details of={content} />;
  return (
    <>
      <Diff before={previous ?? ''} after={source} />
      {Object.keys(rest).length > 0 && <Details of={rest} />}
    </>
  );
}

function Decision({ id, digest, summary, approverRole, requestedBy }: Approval) {
  const { me, status } = useSession();
  const mine = requestedBy === me.name;
  const approver = me.roles.includes(approverRole);
  const mayApprove = approver && (!mine || status.environment === 'test');
  return (
    <Group gap="xs" mt="xs">
      {mayApprove && (
        <Action
          route="approve"
          label="Approve"
          look="primary"
          input={() => ({ id, digest })}
          result={(approval) => hasResult(approval) && <Result {...approval} />}
        >
          <Facts of={{ Request: summary, 'Requested by': requestedBy, Digest: code(digest) }} />
          <Hint>It takes effect at once, and the audit trail records that you approved this content.</Hint>
        </Action>
      )}
      {(approver || mine) && (
        <Action
          route="reject"
          label={mine ? 'Withdraw' : 'Reject'}
          danger
          input={(form) => ({ id, reason: form.text('reason') })}
        >
          <ReasonField />
        </Action>
      )}
      {!mayApprove && (
        <Hint>
          Waiting for {mine && approver ? 'another' : 'any'} {approverRole} to approve it.
        </Hint>
      )}
    </Group>
  );
}

const hasResult = ({ result = {} }: Approval) => Object.keys(result).length > 0;

function Result(approval: Approval) {
  const { status } = useSession();
  if (approval.withheld) return <Notice tone="bad">The result is withheld. {approval.withheld}</Notice>;
  if (!hasResult(approval)) return null;
  const { subject, state, result = {} } = approval;
  const address = `${location.origin}/invitation`;
  if (result.code) {
    return (
      <>
        <Notice tone="warn">
          This is shown once. It works for a day from its approval: on the station, run{' '}
          <code>keyroom station enrol</code> and enter it.
        </Notice>
        <Secret label="Code" value={result.code} />
      </>
    );
  }
  if (result.invitation && status.environment === 'production') {
    return (
      <>
        <Notice tone="warn">
          This is shown once. Give it to {subject} yourself, and to nobody else. They need both halves at {address}.
        </Notice>
        <Secret label={state === 'pending' ? "Requester's half" : "Approver's half"} value={result.invitation} />
      </>
    );
  }
  return (
    <>
      <Notice tone="warn">
        {result.invitation
          ? `This is shown once. ${subject} accepts it at ${address}.`
          : 'Only you can see this, and for a day at most. Keep it now.'}
      </Notice>
      {Object.entries(result).map(([name, value]) => (
        <Secret key={name} label={words(name)} value={value} />
      ))}
    </>
  );
}

/** For a change that needs approval only under the room's policy. */
export const requestedIfNeeded = (answer: { approval: Approval | null }) => answer.approval && requested(answer);

/** What a dialog shows after a change that needs approval. Nothing, if it took effect and has no result. */
export function requested({ approval }: { approval: Approval | null }): ReactNode {
  if (!approval) return <Notice tone="busy">Nothing differs from the newest version, so none was added.</Notice>;
  if (approval.state !== 'pending') return hasResult(approval) && <Result {...approval} />;
  return (
    <>
      <Notice tone="busy">
        Nothing has changed yet: a second person, with the {approval.approverRole} role, must approve this. Its short
        name is {approval.shortName}.
      </Notice>
      <Ref to="approval" name={approval.id} label={approval.summary} />
      <Result {...approval} />
    </>
  );
}
