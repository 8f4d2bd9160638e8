import { Button, Group } from '@mantine/core';
import type { ReactNode } from 'react';
import type { AuditEvent } from '#api';
import { Details } from '../parts/details.js';
import { Outcome, useDialog } from '../parts/dialog.js';
import { Facts } from '../parts/layout.js';
import { code, ref, State, time, words } from '../parts/values.js';

/** The columns of the audit trail and of a device's timeline. */
export function eventTable({ device }: { device: boolean }) {
  return {
    columns: {
      'No.': (event: AuditEvent) => event.seq,
      Time: (event: AuditEvent) => time(event.time),
      Event: (event: AuditEvent) => code(event.kind),
      Outcome: (event: AuditEvent) => <State of={event.outcome} />,
      By: (event: AuditEvent) => event.actor,
      ...(device && { Device: (event: AuditEvent) => ref('device', event.device) }),
      About: (event: AuditEvent) => (
        <Group gap="0 8px">
          {ref('key', event.key)}
          {event.kcv && <span title={`Check value of ${event.key}`}>{code(event.kcv)}</span>}
          {mainDetail(event)}
        </Group>
      ),
    },
    actions: (event: AuditEvent) => <ShowEvent event={event} />,
  };
}

/** The detail that best distinguishes an event from others of its type. */
function mainDetail({ detail, device, key, batch, merchant }: AuditEvent): string | undefined {
  const { item, reason, cause, code, summary, subject, user, name, kind } = detail;
  const fallback = (device ?? key) ? [] : [batch, merchant];
  return [item, reason, cause, code, summary, subject, user, name, kind, ...fallback].find(
    (text): text is string => typeof text === 'string' && text !== 'ok',
  );
}

function ShowEvent({ event }: { event: AuditEvent }) {
  const show = useDialog();
  const body = (
    <Outcome>
      <Facts
        of={[
          ['Time', time(event.time)],
          ['Outcome', <State of={event.outcome} />],
          ['By', event.actor],
          ['Station', event.station],
          ['Device', ref('device', event.device)],
          ['Key', ref('key', event.key)],
          [`Check value of ${event.key}`, code(event.kcv)],
          ['Merchant', event.merchant],
          ['Batch', ref('batch', event.batch)],
          ...Object.entries(event.detail).map(([name, value]): [string, ReactNode] => [
            words(name),
            <Details of={value} />,
          ]),
          ['Request ID', code(event.requestId)],
          ['Hash', code(event.hash)],
          ['Previous hash', code(event.prev)],
        ]}
      />
    </Outcome>
  );
  return (
    <Button
      variant="subtle"
      size="compact-sm"
      aria-label={`Details of event ${event.seq}`}
      onClick={() => show({ title: `Event ${event.seq}: ${event.kind}`, body })}
    >
      Details
    </Button>
  );
}
