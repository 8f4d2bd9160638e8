import { randomBytes } from 'node:crypto';
import { toHex } from '#dukpt';
import { readCode, type Dialect } from '#protocol';
import type { Loaded } from '../../database/entities/device.entity.js';
import { requireActive } from '../../keys/keys.js';
import type { ProfileSpec } from '../../profiles/document/index.js';
import type { Desk } from './desk.js';
import { authorityOf, type Trust } from './host-keys.js';

/** Notes that the reader's content for an item is unknown until `finishItem`. It may hold its old keys or the new. */
export function beginItem(desk: Desk, { item, keys }: { item: string; keys?: string[] }): void {
  const { loaded } = desk.own;
  const either = keys && [...new Set([...keys, ...(loaded[item]?.keys ?? [])])];
  const unknown = { digest: '', evidence: 'acknowledged' as const, at: new Date().toISOString(), keys: either };
  desk.update({ complete: false, loaded: { ...loaded, [item]: unknown } });
}

export function finishItem(desk: Desk, { item, ...content }: { item: string } & Omit<Loaded, 'at'>): void {
  desk.update({ loaded: { ...desk.own.loaded, [item]: { ...content, at: new Date().toISOString() } } });
  desk.record('device.loaded', { item, evidence: content.evidence, digest: content.digest });
}

/** Keeps replies whose meaning is unknown. Silence or a bare code leaves nothing worth comparing. */
export function recordReplies(desk: Desk, replies: Record<string, Buffer | undefined>): void {
  const recorded = { ...desk.own.recorded };
  for (const [name, reply] of Object.entries(replies)) {
    // Card data that arrives at the wrong moment must not be kept.
    if (reply && !readCode(reply) && reply.length <= 64 && !/[%;]B?\d{12}/.test(reply.toString('latin1'))) {
      recorded[name] = toHex(reply);
    } else delete recorded[name];
  }
  desk.update({ recorded });
}

export async function wrapWalletKeys(desk: Desk, wallet: NonNullable<ProfileSpec['wallet']>): Promise<Buffer> {
  const keys = [];
  for (const { key, mid } of wallet.merchantKeys) {
    keys.push({ key: requireActive(await desk.key(key), 'wallet-merchant'), mid: Buffer.from(mid, 'hex') });
  }
  const symmetryKey = requireActive(await desk.key(wallet.symmetryKey), 'wallet-symmetry');
  return desk.custodial.readerKeys.wrapWalletKeys(symmetryKey, keys);
}

export async function recordWalletKeys(desk: Desk, names: string[]): Promise<void> {
  for (const name of names) desk.record('device.wallet-key-sent', {}, requireActive(await desk.key(name)));
}

export async function signWalletKey(desk: Desk, input: { trust: Trust; symmetryKey: string; dialect: Dialect }) {
  const key = requireActive(await desk.key(input.symmetryKey), 'wallet-symmetry');
  const authority = await authorityOf(desk, input.trust);
  desk.record('device.wallet-key-sent', {}, key);
  return desk.custodial.readerKeys.signWalletKey(authority, key, input.dialect);
}

/** For a qualification. */
export async function signThrowawayWalletKey(desk: Desk, { trust, dialect }: { trust: Trust; dialect: Dialect }) {
  const key: Buffer = randomBytes(16);
  const authority = await authorityOf(desk, trust);
  desk.record('device.throwaway-key-sent', { wallet: true });
  return { key, signature: await desk.custodial.readerKeys.signWalletKey(authority, key, dialect) };
}
