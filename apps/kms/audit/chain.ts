import { hash as digest } from 'node:crypto';
import type { AuditEvent, Checkpoint } from '#api';
import { canonical } from '../canonical-json.js';

/** docs/audit.md describes these rules for other verifiers. */
export const auditFormat = 1;
/** The format of an export in which the audit key changes. Events and checkpoints are signed as in format 1. */
export const handoverFormat = 2;
export const genesis = '0'.repeat(64);

/** An event as it is stored: `detail` is canonical JSON text. */
export type StoredEvent = Omit<AuditEvent, 'detail' | 'signs' | 'signature'> & {
  detail: string;
  signs: number | null;
  signature: string | null;
};

/**
 * What can happen while custody is sealed and nothing can be signed. The next signed event covers them through the hash
 * chain.
 */
const kindsWhileSealed = new Set(['backup.restored', 'custody.share', 'request.refused']);

/** Anyone who can write to the database can add an unsigned event, so one may never be about a device, key or batch. */
export function mayBeUnsigned({ kind, device, key, kcv, batch }: Omit<StoredEvent, 'signs' | 'signature'>): boolean {
  return kindsWhileSealed.has(kind) && (device ?? key ?? kcv ?? batch) === null;
}

export function isCanonical(detail: string): boolean {
  try {
    return canonical(JSON.parse(detail)) === detail;
  } catch {
    return false;
  }
}

const outcomes = new Set(['ok', 'refused', 'failed']);

/** Whether the members have the forms in which the service writes them. A hash alone does not show that. */
export function isWellFormed({ time, outcome, detail }: StoredEvent): boolean {
  return /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z$/.test(time) && outcomes.has(outcome) && detail.startsWith('{');
}

const json = (text: string | number | null) => (text === null ? 'null' : JSON.stringify(text));

/**
 * `canonical` of the event without its hash and signature, written out by hand for speed, as every decryption calls it.
 */
export function hashedText(event: Omit<StoredEvent, 'hash' | 'signs' | 'signature'>): string {
  return (
    `{"actor":${json(event.actor)},"batch":${json(event.batch)},"detail":${event.detail},` +
    `"device":${json(event.device)},"kcv":${json(event.kcv)},"key":${json(event.key)},"kind":${json(event.kind)},` +
    `"merchant":${json(event.merchant)},"outcome":${json(event.outcome)},"prev":${json(event.prev)},` +
    `"requestId":${json(event.requestId)},"seq":${json(event.seq)},"station":${json(event.station)},"time":${json(event.time)}}`
  );
}

export const hashOf = (text: string) => digest('sha256', text).toUpperCase();

/** A signature names how many events it vouches for, so that it never covers ones that someone slipped in before. */
export function eventStatement({ seq, signs, hash }: Pick<StoredEvent, 'seq' | 'signs' | 'hash'>): string {
  return `keyroom-audit ${auditFormat} events ${seq} ${signs} ${hash}`;
}

export function checkpointStatement({ format, type, events, hash, time }: Omit<Checkpoint, 'signature'>): string {
  return `keyroom-audit ${format} ${type} ${events} ${hash} ${time}`;
}

export function exportLine(event: StoredEvent): string {
  const unsigned = event.signs === null && event.signature === null;
  const signature = unsigned ? '' : `,"signs":${json(event.signs)},"signature":${json(event.signature)}`;
  return `${hashedText(event).slice(0, -1)},"hash":${json(event.hash)}${signature}}\n`;
}
