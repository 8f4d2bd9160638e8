import type { Profile } from '#api';
import type { Reader } from '../database/access.js';
import { requireUnaltered } from '../database/authenticated-row.js';
import { ProfileRecord } from '../database/entities/profile.entity.js';
import { given } from '../database/paging.js';
import { invalid, notFound } from '../problem.js';

/** The newest active version, or a given one in any state. */
export async function findProfile(db: Reader, name: string, version?: number): Promise<ProfileRecord> {
  const where = { name, ...given({ version, state: version ? undefined : ('active' as const) }) };
  const profile = await db.findOne(ProfileRecord, { where, order: { version: 'DESC' } });
  if (!profile) throw notFound('profile', version ? `${name} version ${version}` : name);
  if (profile.spec.format > 1) throw invalid('newer_data', `${name} was stored by a newer release of Keyroom.`);
  return requireUnaltered(profile);
}

export function profileView({
  name,
  version,
  state,
  spec,
  source,
  caKeys,
  warnings,
  ...record
}: ProfileRecord): Profile {
  const made = { createdBy: record.createdBy, createdAt: record.createdAt.toISOString() };
  return { name, version, state, output: spec.output, source, caKeys, warnings, ...made };
}
