import type { Merchant, Role } from '#api';
import type { Reader } from '../database/access.js';
import { MerchantRecord } from '../database/entities/merchant.entity.js';
import { findRow } from '../database/rows.js';
import { invalid, notFound } from '../problem.js';

export async function findMerchant(db: Reader, name: string): Promise<MerchantRecord> {
  const merchant = await db.findOneBy(MerchantRecord, { name });
  if (!merchant) throw notFound('merchant', name);
  return merchant;
}

export async function lockMerchant(db: Reader, name: string): Promise<MerchantRecord> {
  const merchant = await findRow(db, MerchantRecord, { name }, 'FOR NO KEY UPDATE');
  if (!merchant) throw notFound('merchant', name);
  return merchant;
}

export function merchantView({ name, replay, graceDays, createdAt }: MerchantRecord): Merchant {
  return { name, replay, graceDays, createdAt: createdAt.toISOString() };
}

/** The merchant role and a merchant go together. */
export async function merchantFor(db: Reader, roles: Role[], name?: string | null): Promise<string | null> {
  if (roles.includes('merchant') !== Boolean(name)) {
    throw invalid('merchant_mismatch', 'Name a merchant with the merchant role, and with no other.');
  }
  return name ? (await findMerchant(db, name)).name : null;
}
