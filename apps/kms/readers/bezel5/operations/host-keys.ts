import type { KeyState } from '#api';
import type { Output } from '#protocol';
import type { Authority, ReaderKeys } from '../../../custody/reader-keys.js';
import type { KeyRecord } from '../../../database/entities/key.entity.js';
import { requireCopied } from '../../../keys/host-key-copies.js';
import { requireActive, requireKey } from '../../../keys/keys.js';
import type { RunTransaction } from '../../../runs/run-transaction.js';
import { refusal } from '../../../runs/script.js';

/** An opened challenge: the name of the host key that the reader trusts, and the random for its next command. */
export interface OpenedChallenge {
  hostKey: string;
  random: Buffer;
}

/** A key that is withdrawn for good still opens challenges, or its readers could never be moved off it. */
const replaceable: KeyState[] = ['active', 'decrypt-only', 'compromised'];

export async function openChallenge(
  tx: RunTransaction,
  { reply, candidates }: { reply: Buffer; candidates: string[] },
  readerKeys: ReaderKeys,
) {
  let suspended: KeyRecord | undefined;
  for (const hostKey of candidates) {
    const key = await tx.key(hostKey);
    if (key.state === 'suspended') suspended ??= key;
    if (key.type !== 'host' || !replaceable.includes(key.state)) continue;
    const random = await readerKeys.openChallenge(key, reply);
    if (random) return { hostKey, random } satisfies OpenedChallenge;
  }
  // The reader may well trust this key, so its state is the reason to give.
  if (suspended) requireKey(suspended, undefined, replaceable);
  return undefined;
}

/** The authority for any signed command but `I2`: only an active key of our own signs those. */
export async function authorityOf(tx: RunTransaction, { hostKey, random }: OpenedChallenge): Promise<Authority> {
  return { host: requireKey(await tx.key(hostKey), ['host'], ['active']), random };
}

/** The new key is on the device's record before `I2` leaves, or a cut link could leave nobody knowing it. */
export async function signHostKey(
  tx: RunTransaction,
  { trust, next }: { trust: OpenedChallenge; next: string },
  readerKeys: ReaderKeys,
): Promise<Buffer[]> {
  const host = requireKey(await tx.key(trust.hostKey), ['host'], replaceable);
  const key = requireActive(await tx.key(next), 'host');
  if (host.fingerprint.equals(key.fingerprint)) {
    throw refusal('same_host_key', `${next} and ${host.name} are the same key. Name only one of them.`);
  }
  await requireCopied(tx.change.db, tx.services.custody, key);
  if (tx.run.request.purpose === 'provision') tx.update({ pendingHostKey: next, complete: false });
  tx.record('device.host-key-sent', { signedWith: host.name }, key);
  return readerKeys.signHostKey({ host, random: trust.random }, key);
}

/** Records the key under which a fresh challenge has opened. */
export async function recordHostKey(tx: RunTransaction, name: string): Promise<void> {
  const { hostKey, formerHostKeys, profileName } = tx.ownDevice;
  const until = new Date().toISOString();
  // Only a reader that has been in service can have swipes in flight under its old key.
  if (hostKey !== null && hostKey !== name && profileName !== null) {
    tx.update({ formerHostKeys: [{ name: hostKey, until }, ...formerHostKeys] });
    tx.change.invalidateCaches(`device ${tx.ownDevice.serial}`);
  }
  tx.update({ hostKey: name, pendingHostKey: null });
  tx.update({ loaded: { ...tx.ownDevice.loaded, 'host-key': { digest: name, evidence: 'proven', at: until } } });
  tx.record('device.host-key-proven', {}, await tx.key(name));
}

export async function signOutput(
  tx: RunTransaction,
  { trust, output }: { trust: OpenedChallenge; output: Output },
  readerKeys: ReaderKeys,
): Promise<Buffer> {
  const authority = await authorityOf(tx, trust);
  tx.record('device.output-sent', { output }, authority.host);
  return readerKeys.signOutput(authority, output);
}
