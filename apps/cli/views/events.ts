import type { AuditEvent } from '#api';
import { when, type Columns } from '../io/layout.js';

/** IDs and digests are left out of the table; --json has them. */
const idOrDigest = /=([0-9a-f]{8}-[0-9a-f-]{27}|[0-9A-F]{32,})$/;

function summariseDetail(detail: AuditEvent['detail']): string {
  const text = Object.entries(detail)
    .filter(([name, value]) => name !== 'digest' && typeof value !== 'object')
    .map(([name, value]) => `${name}=${String(value)}`)
    .filter((pair) => !idOrDigest.test(pair))
    .join(' ');
  return text.length > 60 ? `${text.slice(0, 57)}...` : text;
}

export const eventColumns = {
  seq: (event) => event.seq,
  time: (event) => when(event.time),
  event: (event) => (event.outcome === 'ok' ? event.kind : `${event.kind} (${event.outcome})`),
  actor: (event) => event.actor,
  key: (event) => event.key && [event.key, event.kcv].filter(Boolean).join(' '),
  detail: (event) => summariseDetail(event.detail),
} satisfies Columns<AuditEvent>;
