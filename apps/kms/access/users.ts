import { ArrayContains } from 'typeorm';
import type { Approval, Role, User } from '#api';
import type { Change } from '../audit/change.js';
import type { Reader } from '../database/access.js';
import { UserRecord } from '../database/entities/user.entity.js';
import { saveRow } from '../database/rows.js';
import { notFound } from '../problem.js';
import { day, fromNow, iso, isPast } from '../time.js';
import type { ProviderIdentity } from './identity-provider.js';
import { digestOf, newSecret } from './secrets.js';

export async function findUser(db: Reader, name: string): Promise<UserRecord> {
  const user = await db.findOneBy(UserRecord, { name });
  if (!user) throw notFound('user', name);
  return user;
}

export async function lockUser(db: Reader, name: string): Promise<UserRecord> {
  const user = await db.findOne(UserRecord, { where: { name }, lock: { mode: 'pessimistic_write' } });
  if (!user) throw notFound('user', name);
  return user;
}

/** The account that an identity is bound to. An altered row holds no identity, whatever the database says of it. */
export async function lockHolderOf(db: Reader, { issuer, subject }: ProviderIdentity): Promise<UserRecord | undefined> {
  const where = { identityIssuer: issuer, identitySubject: subject };
  const users = await db.find(UserRecord, { where, lock: { mode: 'pessimistic_write' } });
  return users.find((user) => user.identityIssuer === issuer && user.identitySubject === subject);
}

/** `user` must be locked. It does nothing if no identity is bound. */
export async function removeBinding(change: Change, user: UserRecord, reason: string): Promise<void> {
  const { name, identityIssuer: issuer, identitySubject: subject } = user;
  if (subject === null) return;
  await saveRow(change.db, user, { identityIssuer: null, identitySubject: null, identityConfirmedAt: null });
  change.record({ kind: 'user.unbound', detail: { user: name, issuer, subject, reason } });
}

export function newInvitationPart(): { part: string; digest: string } {
  const part = newSecret('kri');
  return { part, digest: digestOf(part) };
}

/** The state of a user who has yet to choose a password, and can do so only with every part of the invitation. */
export function invited(digests: string[], startsAt: Date | null = null) {
  const credentials = { passwordHash: null, totpSecret: null, totpStep: 0, failures: 0, lockedUntil: null };
  const period = { invitationStartsAt: startsAt, invitationExpiresAt: fromNow(7 * day) };
  return { state: 'invited' as const, suspendedBy: null, invitation: digests, ...period, ...credentials };
}

export function invitationMatches({ state, invitation, invitationExpiresAt }: UserRecord, text: string): boolean {
  const given = text.trim().split(/\s+/).map(digestOf);
  return state === 'invited' && !isPast(invitationExpiresAt) && !!invitation?.every((part) => given.includes(part));
}

export function userView(user: UserRecord): User {
  const {
    name,
    roles,
    merchant,
    state,
    lockedUntil,
    createdAt,
    identityIssuer: issuer,
    identitySubject: subject,
  } = user;
  const binding = issuer && subject ? { issuer, subject, confirmedAt: iso(user.identityConfirmedAt) } : null;
  const locked = state === 'active' && lockedUntil !== null && !isPast(lockedUntil);
  return { name, roles, merchant, state: locked ? 'locked' : state, binding, createdAt: createdAt.toISOString() };
}

/** Those who can log in with this role now. Rows are filtered after they are read, so that an altered one does not count. */
export async function activeUsers(db: Reader, role: Role): Promise<string[]> {
  const users = await db.findBy(UserRecord, { state: 'active', roles: ArrayContains([role]) });
  return users.filter(({ state }) => state === 'active').map(({ name }) => name);
}

/** In a test installation the requester is the approver too, and so gets the whole invitation. */
export function withHalf(approval: Approval, half: string): { approval: Approval } {
  const invitation = [half, approval.result?.invitation].filter(Boolean).join(' ');
  return { approval: { ...approval, result: { invitation } } };
}
