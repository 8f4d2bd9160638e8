import { createPublicKey, verify, type KeyObject } from 'node:crypto';
import { z } from 'zod';
import { toHex } from '#dukpt';

/** The event that records the change from one audit key to the next. docs/audit.md has the rules. */
export const handover = { kind: 'audit.key-handover' } as const;

/** An Ed25519 public key as RFC 8032 encodes it, in hex. */
export const rawKey = z.string().regex(/^[0-9A-F]{64}$/);

export const handoverDetail = z.object({ previous: rawKey, next: rawKey, acceptance: z.string() });

/** Starts the export of a trail that has had several keys, and lists them, oldest first. */
export const openingRecord = z.strictObject({
  type: z.literal('opening'),
  format: z.literal(2),
  keys: z.array(rawKey).min(2).max(10_000),
});

/**
 * What the next key signs, once. It fixes the history that the key takes over. Ordinary signatures cannot do that: the
 * service signs on top of whatever the database holds, which a retired key could have rewritten.
 */
export function acceptanceStatement(seq: number, prev: string, previous: string, next: string): string {
  return `keyroom-audit 2 handover ${seq} ${prev} ${previous} ${next}`;
}

export function rawKeyOf(publicKey: KeyObject): string {
  return toHex(Buffer.from(publicKey.export({ format: 'jwk' }).x ?? '', 'base64url'));
}

export function keyFromRaw(raw: string): KeyObject {
  const x = Buffer.from(raw, 'hex').toString('base64url');
  return createPublicKey({ key: { kty: 'OKP', crv: 'Ed25519', x }, format: 'jwk' });
}

export function signedBy(publicKey: KeyObject, statement: string, signature: string | null): boolean {
  if (typeof signature !== 'string' || !/^[0-9A-F]{128}$/.test(signature)) return false;
  return verify(null, Buffer.from(statement), publicKey, Buffer.from(signature, 'hex'));
}
