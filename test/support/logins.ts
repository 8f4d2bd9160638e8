import { randomUUID } from 'node:crypto';
import { mintToken } from '#kms/access/tokens';
import { Trail } from '#kms/audit/trail';

/** A client with a login as the service makes one, without the cost of a password's hash. */
export async function loginOn(
  kms,
  name = `person-${randomUUID()}`,
  { roles = ['operator'], minutes = 600, kind = 'login' } = {},
) {
  const expiresAt = new Date(Date.now() + minutes * 60_000);
  const terms = { kind, name, owner: name, roles, merchant: null, reveal: false, rateLimit: null, expiresAt };
  const { secret, record } = await kms.service.get(Trail).change({ name }, ({ db }) => mintToken(db, terms));
  return Object.assign(kms.client(secret), { name, secret, expiresAt, id: record.id });
}
