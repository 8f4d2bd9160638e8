import type { Merchant, Role } from '#api';
import type { Reader } from '../database/access.js';
import { MerchantRecord } from '../database/entities/merchant.entity.js';
import { invalid, notFound } from '../problem.js';

export async function findMerchant(db: Reader, name: string): Promise<MerchantRecord> {
  const merchant = await db.findOneBy(MerchantRecord, { name });
  if (!merchant) throw notFound('merchant', name);
  return merchant;
}

export async function lockMerchant(db: Reader, name: string): Promise<MerchantRecord> {
  const merchant = await db.findOne(MerchantRecord, { where: { name }, lock: { mode: 'for_no_key_update' } });
  if (!merchant) throw notFound('merchant', name);
  return merchant;
}

export function merchantView({ name, replay, graceDays, quota, createdAt }: MerchantRecord): Merchant {
  return { name, replay, graceDays, quota, createdAt: createdAt.toISOString() };
}

/** The merchant of a user or token. One must be named with the merchant role, and only with it. */
export async function merchantFor(db: Reader, roles: Role[], name?: string | null): Promise<string | null> {
  if (roles.includes('merchant') !== Boolean(name)) {
    throw invalid('merchant_mismatch', 'Name a merchant with the merchant role, and with no other.');
  }
  return name ? (await findMerchant(db, name)).name : null;
}
