import type { KeyState } from '#api';
import type { Output } from '#protocol';
import type { Authority } from '../../custody/reader-keys.js';
import type { KeyRecord } from '../../database/entities/key.entity.js';
import { requireCopied } from '../../keys/host-key-copies.js';
import { requireActive, requireKey } from '../../keys/keys.js';
import { refusal } from '../script.js';
import type { Desk } from './desk.js';

/** An opened challenge: the name of the host key that the reader trusts, and the random for its next command. */
export interface Trust {
  hostKey: string;
  random: Buffer;
}

/** A key that is withdrawn for good still opens challenges, or its readers could never be moved off it. */
const replaceable: KeyState[] = ['active', 'decrypt-only', 'compromised'];

export async function openChallenge(desk: Desk, { reply, candidates }: { reply: Buffer; candidates: string[] }) {
  let suspended: KeyRecord | undefined;
  for (const hostKey of candidates) {
    const key = await desk.key(hostKey);
    if (key.state === 'suspended') suspended ??= key;
    if (key.type !== 'host' || !replaceable.includes(key.state)) continue;
    const random = await desk.custodial.readerKeys.openChallenge(key, reply);
    if (random) return { hostKey, random } satisfies Trust;
  }
  // The reader may well trust this key, so its state is the reason to give.
  if (suspended) requireKey(suspended, undefined, replaceable);
  return undefined;
}

/** The authority for any signed command but `I2`: only an active key of our own signs those. */
export async function authorityOf(desk: Desk, { hostKey, random }: Trust): Promise<Authority> {
  return { host: requireKey(await desk.key(hostKey), ['host'], ['active']), random };
}

/** The new key is on the device's record before `I2` leaves, or a cut link could leave nobody knowing it. */
export async function signHostKey(desk: Desk, { trust, next }: { trust: Trust; next: string }): Promise<Buffer[]> {
  const host = requireKey(await desk.key(trust.hostKey), ['host'], replaceable);
  const key = requireActive(await desk.key(next), 'host');
  if (host.fingerprint.equals(key.fingerprint)) {
    throw refusal('same_host_key', `${next} and ${host.name} are the same key. Name only one of them.`);
  }
  await requireCopied(desk.change.db, desk.custodial.custody, key);
  if (desk.run.request.purpose === 'provision') desk.update({ pendingHostKey: next, complete: false });
  desk.record('device.host-key-sent', { signedWith: host.name }, key);
  return desk.custodial.readerKeys.signHostKey({ host, random: trust.random }, key);
}

/** Records the key under which a fresh challenge has opened. */
export async function recordHostKey(desk: Desk, name: string): Promise<void> {
  const { hostKey, formerHostKeys, profileName } = desk.own;
  const until = new Date().toISOString();
  // Only a reader that has been in service can have swipes in flight under its old key.
  if (hostKey !== null && hostKey !== name && profileName !== null) {
    desk.update({ formerHostKeys: [{ name: hostKey, until }, ...formerHostKeys] });
    desk.change.invalidateCaches();
  }
  desk.update({ hostKey: name, pendingHostKey: null });
  desk.update({ loaded: { ...desk.own.loaded, 'host-key': { digest: name, evidence: 'proven', at: until } } });
  desk.record('device.host-key-proven', {}, await desk.key(name));
}

export async function signOutput(desk: Desk, { trust, output }: { trust: Trust; output: Output }): Promise<Buffer> {
  const authority = await authorityOf(desk, trust);
  desk.record('device.output-sent', { output }, authority.host);
  return desk.custodial.readerKeys.signOutput(authority, output);
}
