import { randomBytes } from 'node:crypto';
import type { Dialect } from '#protocol';
import type { ReaderKeys } from '../../../custody/reader-keys.js';
import { requireActive } from '../../../keys/keys.js';
import type { RunTransaction } from '../../../runs/run-transaction.js';
import type { Bezel5Spec } from '../profile/spec.js';
import { authorityOf, type OpenedChallenge } from './host-keys.js';

export async function wrapWalletKeys(
  tx: RunTransaction,
  wallet: NonNullable<Bezel5Spec['wallet']>,
  readerKeys: ReaderKeys,
): Promise<Buffer> {
  const keys = [];
  for (const { key, mid } of wallet.merchantKeys) {
    keys.push({ key: requireActive(await tx.key(key), 'wallet-merchant'), mid: Buffer.from(mid, 'hex') });
  }
  const symmetryKey = requireActive(await tx.key(wallet.symmetryKey), 'wallet-symmetry');
  return readerKeys.wrapWalletKeys(symmetryKey, keys);
}

export async function recordWalletKeys(tx: RunTransaction, names: string[]): Promise<void> {
  for (const name of names) tx.record('device.wallet-key-sent', {}, requireActive(await tx.key(name)));
}

export async function signWalletKey(
  tx: RunTransaction,
  input: { trust: OpenedChallenge; symmetryKey: string; dialect: Dialect },
  readerKeys: ReaderKeys,
) {
  const key = requireActive(await tx.key(input.symmetryKey), 'wallet-symmetry');
  const authority = await authorityOf(tx, input.trust);
  tx.record('device.wallet-key-sent', {}, key);
  return readerKeys.signWalletKey(authority, key, input.dialect);
}

/** For a qualification. */
export async function signThrowawayWalletKey(
  tx: RunTransaction,
  { trust, dialect }: { trust: OpenedChallenge; dialect: Dialect },
  readerKeys: ReaderKeys,
) {
  const key: Buffer = randomBytes(16);
  const authority = await authorityOf(tx, trust);
  tx.record('device.throwaway-key-sent', { wallet: true });
  return { key, signature: await readerKeys.signWalletKey(authority, key, dialect) };
}
