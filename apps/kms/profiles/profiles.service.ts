import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { ApprovalsService, type Ask } from '../approvals/approvals.service.js';
import { Trail } from '../audit/trail.js';
import { canonical } from '../canonical-json.js';
import type { ReadRepository } from '../database/access.js';
import { ProfileRecord } from '../database/entities/profile.entity.js';
import { given, paginate } from '../database/paging.js';
import type { Caller } from '../http/caller.js';
import type { In, Out } from '../http/routing.js';
import { ProfileChecker } from './profile-checker.js';
import { findProfile, profileView } from './profiles.js';
import { defineActivation, nextVersion } from './versions.js';

type ProfileContent = Pick<ProfileRecord, 'name' | 'version' | 'source' | 'caKeys' | 'warnings'> & {
  previous?: string;
};

@Injectable()
export class ProfilesService {
  private readonly askForProfile: Ask<ProfileContent>;

  constructor(
    @InjectRepository(ProfileRecord) private readonly profiles: ReadRepository<ProfileRecord>,
    private readonly checker: ProfileChecker,
    private readonly trail: Trail,
    approvals: ApprovalsService,
  ) {
    this.askForProfile = defineActivation(approvals, 'profile.apply', ProfileRecord, 'profile.applied');
  }

  list({ name, ...paging }: In<'listProfiles'>): Out<'listProfiles'> {
    const query = this.profiles.createQueryBuilder('profile').where(given({ name }));
    return paginate(query, 'seq', paging, profileView);
  }

  async get({ name, version }: In<'getProfile'>): Out<'getProfile'> {
    return profileView(await findProfile(this.profiles.manager, name, version));
  }

  apply(caller: Caller, { file }: In<'applyProfile'>): Out<'applyProfile'> {
    return this.trail.change(caller, async (change) => {
      const { db } = change;
      const { source, spec, warnings, set } = await this.checker.review(db, Buffer.from(file, 'base64'));
      const { name } = spec;
      const caKeys = set ? { name: set.name, version: set.version } : null;
      const version = await nextVersion(db, ProfileRecord, name);
      const current = await db.findOne(ProfileRecord, { where: { name, state: 'active' }, order: { version: 'DESC' } });
      if (current && canonical([current.spec, current.caKeys]) === canonical([spec, caKeys])) {
        return { ...profileView(current), warnings, approval: null };
      }
      const content = { name, version, source, caKeys, warnings };
      await db.save(db.create(ProfileRecord, { ...content, spec, state: 'pending', createdBy: caller.name }));
      const summary = `Apply version ${version} of the profile ${name}`;
      const approval = await this.askForProfile(change, name, summary, { ...content, previous: current?.source });
      return { ...profileView(await findProfile(db, name, version)), approval };
    });
  }
}
