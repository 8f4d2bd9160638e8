/**
 * The rules that keep one administrator from acting alone, or from blocking the others. Call them in a change that runs
 * alone.
 */
import type { Approval, Role } from '#api';
import type { Reader } from '../database/access.js';
import type { UserRecord } from '../database/entities/user.entity.js';
import { conflict } from '../problem.js';
import { activeUsers } from './users.js';

export async function activeExcept(db: Reader, role: Role, ...names: string[]): Promise<string[]> {
  return (await activeUsers(db, role)).filter((name) => !names.includes(name));
}

/** Otherwise one administrator could remove the only person who checks their requests. */
export async function requireTwoOtherAdministrators(db: Reader, { name, roles, state }: UserRecord) {
  if (!roles.includes('administrator') || (state !== 'active' && state !== 'suspended')) return;
  if ((await activeExcept(db, 'administrator', name)).length < 2) {
    throw conflict(
      'last_administrators',
      `Two active administrators must remain. Add another first, or shut ${name} out with \`keyroom user reset\`.`,
    );
  }
}

/** While only one administrator can log in, a custodian is the only person who can check them. */
export async function requireAnotherCustodian(db: Reader, caller: string, { name, roles }: UserRecord) {
  if (!roles.includes('custodian') || (await activeExcept(db, 'administrator', caller, name)).length > 0) return;
  const custodians = await activeExcept(db, 'custodian', caller);
  if (custodians.length === 1 && custodians[0] === name) {
    throw conflict(
      'last_custodian',
      `${name} is the only person left who can check your requests. Wait until a second administrator can log in.`,
    );
  }
}

/**
 * Who approves an invitation. For an administrator's, a custodian does if the requester and the invitee are the only
 * active administrators, so that one lost authenticator does not leave everything without an approver.
 */
export async function approverOfInvitation(
  db: Reader,
  requester: string,
  invited: { name: string; roles: Role[] },
): Promise<Approval['approverRole']> {
  if (!invited.roles.includes('administrator')) return 'administrator';
  const others = await activeExcept(db, 'administrator', requester, invited.name);
  return others.length > 0 ? 'administrator' : 'custodian';
}
