import type { Output } from '#protocol';
import type { Authority } from '../../custody/reader-keys.js';
import { requireActive, requireKey } from '../../keys/keys.js';
import { requireCopied } from '../../policy/host-key-copies.js';
import { refusal } from '../script.js';
import type { Desk } from './desk.js';

/** An opened challenge: the name of the host key that the reader trusts, and the random for its next command. */
export interface Trust {
  hostKey: string;
  random: Buffer;
}

export async function openChallenge(desk: Desk, { reply, candidates }: { reply: Buffer; candidates: string[] }) {
  for (const hostKey of candidates) {
    const key = await desk.key(hostKey);
    // A withdrawn key still opens challenges, or its readers could never be moved off it.
    if (key.type !== 'host' || key.state === 'destroyed' || key.state === 'pending') continue;
    const random = await desk.custodial.readerKeys.openChallenge(key, reply);
    if (random) return { hostKey, random } satisfies Trust;
  }
  return undefined;
}

/** The authority for any signed command but `I2`: only an active key of our own signs those. */
export async function authorityOf(desk: Desk, { hostKey, random }: Trust): Promise<Authority> {
  return { host: requireKey(await desk.key(hostKey), ['host'], ['active']), random };
}

/** The new key is on the device's record before `I2` leaves, or a cut link could leave nobody knowing it. */
export async function signHostKey(desk: Desk, { trust, next }: { trust: Trust; next: string }): Promise<Buffer[]> {
  const host = await desk.key(trust.hostKey);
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
    desk.change.withdraw();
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
