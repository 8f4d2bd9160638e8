import { authorityContext } from '../access/certificates.js';
import type { Backend } from '../custody/backend.js';
import type { KeyHandle, KeyStore } from '../custody/key-store.js';
import type { Keyring } from '../custody/keyring.js';

/** The keys that stored values move from and to. */
export interface KeyRotation {
  previous: Keyring;
  next: Keyring;
  backend: Backend;
  store: KeyStore;
}

export type StoredRow = Record<string, unknown>;

/**
 * The value under the next keys, or undefined if it was altered and does not decrypt. `row` has the entity's
 * properties.
 */
type Renewal = (value: Buffer, row: StoredRow, keys: KeyRotation) => Buffer | undefined | Promise<Buffer>;

/** The context is the prefix and the row's value of `key`, as the code that encrypts the column writes it. */
const encrypted =
  (prefix: string, key?: string): Renewal =>
  (value, row, { previous, next }) =>
    next.reencrypt(previous, key === undefined ? prefix : `${prefix} ${String(row[key])}`, value);

const fingerprint: Renewal = (value, _row, { next }) => next.renewFingerprint(value);

/** Throws for a key that does not decrypt: left behind, it would be lost with the old shares. */
const wrapped: Renewal = (_value, row, { store, backend }) => store.rewrap(row as unknown as KeyHandle, backend);

/**
 * Every column that depends on the master key or the keyring, by table. The keyring itself and rows' MACs are replaced
 * separately. A test fails for any bytea column that is in none of this file's lists.
 */
export const keyedColumns: Record<string, Record<string, Renewal>> = {
  installation: { ca_key: encrypted(authorityContext) },
  keys: { material: wrapped, fingerprint },
  injections: { key_fingerprint: fingerprint },
  users: { totp_secret: encrypted('user', 'name') },
  approvals: { result: encrypted('approval', 'id') },
  ceremonies: { components: encrypted('ceremony', 'id') },
  devices: { session_ids: encrypted('device', 'serial'), loading_key: encrypted('loading key', 'serial') },
  runs: { journal: encrypted('run', 'id') },
  webhooks: { secret: encrypted('webhook', 'name') },
};

/**
 * Keyed digests that are cut too short to renew. They stop matching, so each KSN gets its allowance of trials again.
 */
export const lapsingColumns = ['swipe_trials.digest', 'swipe_trials.scope', 'used_ksns.trial_digest'];

/** The bytea columns that no key of custody goes into. */
export const unkeyedColumns = [
  'audit_groups.content',
  'audit_groups.hash',
  'audit_groups.prev',
  'audit_groups.signature',
  'batches.manifest',
  'injections.initial_ksn',
  'ksn_claims.initial_ksn',
  'report_chunks.content',
  'used_ksns.ksn',
  'used_ksns.retry_digest',
  'used_ksns.swipe_digest',
];
