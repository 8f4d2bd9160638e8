import { hash as digest } from 'node:crypto';
import type { AuditEvent, Checkpoint } from '#api';

/** docs/audit.md describes these rules for other verifiers. */
export const auditFormat = 1;
export const genesis = '0'.repeat(64);

/** An event as it is stored: `detail` is canonical JSON text. */
export type StoredEvent = Omit<AuditEvent, 'detail' | 'signs' | 'signature'> & {
  detail: string;
  signs: number | null;
  signature: string | null;
};

/** What can happen while custody is sealed and nothing can be signed. The next signature covers these too. */
export const kindsWhileSealed = new Set(['backup.restored', 'custody.share', 'request.refused']);

const json = (text: string | null) => (text === null ? 'null' : JSON.stringify(text));

/** `canonical` of the event without its hash and signature, written out because every decryption pays for it. */
export function hashedText(event: Omit<StoredEvent, 'hash' | 'signs' | 'signature'>): string {
  return (
    `{"actor":${json(event.actor)},"batch":${json(event.batch)},"detail":${event.detail},` +
    `"device":${json(event.device)},"kcv":${json(event.kcv)},"key":${json(event.key)},"kind":${json(event.kind)},` +
    `"merchant":${json(event.merchant)},"outcome":${json(event.outcome)},"prev":${json(event.prev)},` +
    `"requestId":${json(event.requestId)},"seq":${event.seq},"station":${json(event.station)},"time":${json(event.time)}}`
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
  const signature = event.signature === null ? '' : `,"signs":${event.signs},"signature":${json(event.signature)}`;
  return `${hashedText(event).slice(0, -1)},"hash":${json(event.hash)}${signature}}\n`;
}
