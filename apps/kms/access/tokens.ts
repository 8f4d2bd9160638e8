import { randomUUID } from 'node:crypto';
import { IsNull, type FindOptionsWhere } from 'typeorm';
import type { Role, Token } from '#api';
import type { Change } from '../audit/change.js';
import type { Transaction } from '../database/access.js';
import { TokenRecord } from '../database/entities/token.entity.js';
import { saveRow } from '../database/rows.js';
import { iso } from '../time.js';
import { digestOf, newSecret } from './secrets.js';

type TokenTerms = Omit<TokenRecord, 'id' | 'seq' | 'digest' | 'createdAt' | 'revokedAt' | 'mac'>;

/** Only the digest is stored; the secret is returned once. */
export async function mintToken(
  db: Transaction,
  terms: TokenTerms,
  id: string = randomUUID(),
): Promise<{ record: TokenRecord; secret: string }> {
  const secret = newSecret('kr');
  const record = db.create(TokenRecord, { ...terms, id, digest: digestOf(secret), revokedAt: null });
  await db.insert(TokenRecord, record);
  return { record, secret };
}

/** The token that `keyroom init` gives for a test installation. */
export async function mintStaffToken(change: Change): Promise<string> {
  const roles: Role[] = ['administrator', 'custodian', 'operator', 'auditor', 'station'];
  const limits = { merchant: null, reveal: false, rateLimit: null, expiresAt: null };
  const { record, secret } = await mintToken(change.db, {
    kind: 'token',
    name: 'local',
    owner: 'local',
    roles,
    ...limits,
  });
  change.record({ kind: 'token.created', detail: { token: record.id, name: record.name, roles } });
  return secret;
}

/** Revokes those of the tokens and logins that are still live, and returns them. */
export async function revokeTokens(change: Change, where: FindOptionsWhere<TokenRecord>): Promise<TokenRecord[]> {
  const found = await change.db.find(TokenRecord, {
    where: { ...where, revokedAt: IsNull() },
    lock: { mode: 'pessimistic_write' },
  });
  for (const token of found) {
    if (!token.altered) change.revoked.add(token.id);
    await saveRow(change.db, token, { revokedAt: new Date() });
  }
  return found;
}

export function tokenView(record: TokenRecord): Token {
  const { id, name, owner, roles, merchant, reveal, rateLimit } = record;
  const times = { expiresAt: iso(record.expiresAt), revokedAt: iso(record.revokedAt) };
  return { id, name, owner, roles, merchant, reveal, rateLimit, createdAt: record.createdAt.toISOString(), ...times };
}
