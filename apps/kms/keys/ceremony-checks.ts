import { In, MoreThan } from 'typeorm';
import type { Role } from '#api';
import { shortNameOf } from '../approvals/short-names.js';
import { Custody } from '../custody/custody.js';
import type { Reader } from '../database/access.js';
import { CeremonyRecord } from '../database/entities/ceremony.entity.js';
import { KeyRecord } from '../database/entities/key.entity.js';
import { UserRecord } from '../database/entities/user.entity.js';
import type { Caller } from '../http/caller.js';
import { conflict, forbidden, invalid, nameTaken } from '../problem.js';
import { keyTermsOf } from './ceremonies.js';

export async function requireCustodians(db: Reader, custody: Custody, names: string[]): Promise<void> {
  if (new Set(names).size < names.length)
    throw invalid('custodian_repeated', 'Each component needs its own custodian.');
  const missing = await firstIneligible(db, custody, names, 'custodian');
  if (missing) throw invalid('not_a_custodian', `${missing} is not an active user with the custodian role.`);
}

/**
 * The first name that is not an active user, with the role if one is given. In a test installation tokens stand in for
 * people.
 */
export async function firstIneligible(
  db: Reader,
  custody: Custody,
  names: string[],
  role?: Role,
): Promise<string | undefined> {
  if (!custody.production) return undefined;
  const users = await db.findBy(UserRecord, { name: In(names) });
  const eligible = users.filter(({ state, roles }) => state === 'active' && (!role || roles.includes(role)));
  return names.find((name) => !eligible.some((user) => user.name === name));
}

/** Checked at the start, so that custodians do not open their envelopes for a key that cannot be stored. */
export async function requireFreeName(db: Reader, name: string): Promise<void> {
  if (await db.existsBy(KeyRecord, { name })) throw nameTaken('key', name);
  const open = await db.findBy(CeremonyRecord, { state: 'open', expiresAt: MoreThan(new Date()) });
  const competing = open.find((ceremony) => keyTermsOf(ceremony)?.name === name);
  if (competing)
    throw conflict('name_taken', `The ceremony ${shortNameOf(competing)} is open for "${name}". Finish or abort it.`);
}

export function custodianIn(ceremony: CeremonyRecord, caller: Caller) {
  const position = ceremony.custodians.findIndex(({ name }) => name === caller.name);
  const custodian = ceremony.custodians[position];
  if (!custodian) throw forbidden('not_a_custodian', `${caller.name} is not one of this ceremony's custodians.`);
  return { custodian, position };
}
