import { Button } from '@mantine/core';
import { useMutation } from '@tanstack/react-query';
import { checkpoint, limits, routes, type AnswerOf, type Verification } from '#api';
import { Action } from '../parts/dialog.js';
import { Field } from '../parts/fields.js';
import { Filters, useFilters } from '../parts/filters.js';
import { Hint, Notice, Page, Section } from '../parts/layout.js';
import { Failure, QueryState } from '../parts/query-state.js';
import { PagedTable } from '../parts/table.js';
import { count, time } from '../parts/values.js';
import { bytesOf, downloadText } from '../service/files.js';
import { call, useAnswer } from '../service/queries.js';
import { eventTable } from './audit-events.js';

const labels = {
  device: 'Device',
  key: 'Key',
  actor: 'Person',
  batch: 'Batch',
  merchant: 'Merchant',
  kind: 'Event',
  reference: 'Reference',
};

export function AuditPage() {
  const filters = useFilters();
  const state = useAnswer('getAuditState', {});
  const publicKey = useMutation({
    networkMode: 'always',
    mutationFn: async () => downloadText((await call('getAuditKey', {})).publicKey, 'keyroom-audit-key.pem'),
  });
  const input = {
    ...Object.fromEntries(Object.keys(labels).map((name) => [name, filters.optional(name)])),
    from: filters.time('from'),
    to: filters.time('to'),
  };
  return (
    <Page
      title="Audit trail"
      about={
        <>
          Check an export offline with <code>keyroom audit verify FILE --public-key KEY</code>.
        </>
      }
      actions={
        <>
          <Button variant="default" onClick={() => publicKey.mutate()}>
            Public key
          </Button>
          <Button variant="default" component="a" href={routes.exportAudit.path} download="keyroom-audit.jsonl">
            Export
          </Button>
          <Verify />
        </>
      }
    >
      {publicKey.error && <Failure error={publicKey.error} />}
      <QueryState query={state}>{(answer) => <TrailState {...answer} />}</QueryState>
      <Section>
        <Filters>
          {Object.entries(labels).map(([name, label]) => (
            <Field
              key={name}
              name={name}
              label={label}
              placeholder={name === 'kind' ? 'key.created' : undefined}
              required={false}
              maxLength={name === 'reference' ? 100 : 64}
              flex="1 0 9rem"
            />
          ))}
          <Field name="from" label="From" type="datetime-local" required={false} />
          <Field name="to" label="Before" type="datetime-local" required={false} />
        </Filters>
        <PagedTable
          route="searchAudit"
          input={input}
          label="Audit events"
          empty="No event matches this search. Names must match in full."
          {...eventTable({ device: true })}
        />
      </Section>
    </Page>
  );
}

function TrailState({ events, archived, verified }: AnswerOf<'getAuditState'>) {
  if (!verified)
    return <Notice tone="warn">The trail holds {count(events)} events and has not been verified yet.</Notice>;
  const checked = <>Checked at {time(verified.time)}.</>;
  if (!verified.ok)
    return (
      <Notice tone="bad">
        {verdict(verified)}. {checked}
      </Notice>
    );
  const later = events - verified.events;
  if (later < 0) {
    return (
      <Notice tone="bad">
        Events are missing: {count(verified.events)} were verified, and the trail now holds {count(events)}. {checked}
      </Notice>
    );
  }
  // A verification adds one event of its own, which it cannot cover.
  return (
    <Notice tone={later > 1 ? 'warn' : 'good'}>
      The last verification covered {count(verified.events)} of {count(events)} events, and found those whole and
      signed. {count(later)} later {later === 1 ? 'event has' : 'events have'} not been verified. {checked} The hourly
      verification reads each event once; Verify now reads them all again.
      {archived > 0 && <> Decryptions up to event {count(archived)} are in archive files.</>}
    </Notice>
  );
}

function verdict({ events, firstBad, archives }: Verification): string {
  const unread = archives ? ' The archived decryptions were not read.' : '';
  return firstBad
    ? `The trail is broken at event ${firstBad.seq}: ${firstBad.reason}`
    : `Verified: events 1 to ${count(events)} are whole and signed.${unread}`;
}

async function readCheckpoint(file: File | undefined) {
  if (!file) return undefined;
  const text = new TextDecoder().decode(await bytesOf(file, limits.file));
  try {
    return checkpoint.parse(JSON.parse(text));
  } catch {
    throw new Error(`${file.name} is not a checkpoint. Choose one that was saved after a verification.`);
  }
}

function Verify() {
  return (
    <Action
      route="verifyAudit"
      label="Verify now"
      look="primary"
      input={async (form) => ({ checkpoint: await readCheckpoint(form.optionalFile('checkpoint')) })}
      result={(answer) => (
        <>
          <Notice tone={answer.ok ? 'good' : 'bad'}>{verdict(answer)}</Notice>
          {answer.checkpoint && (
            <Button
              variant="light"
              onClick={() =>
                downloadText(JSON.stringify(answer.checkpoint), `keyroom-checkpoint-${answer.events}.json`)
              }
            >
              Save the checkpoint
            </Button>
          )}
        </>
      )}
    >
      <Hint>Checks every event's hash and signature, then signs a checkpoint.</Hint>
      <Field
        name="checkpoint"
        label="Earlier checkpoint"
        description="Catches a database that was rolled back."
        type="file"
        optional
      />
    </Action>
  );
}
