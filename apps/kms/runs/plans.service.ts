import { Injectable } from '@nestjs/common';
import { InjectEntityManager } from '@nestjs/typeorm';
import type { Reader } from '../database/access.js';
import type { In, Out } from '../http/routing.js';
import { invalid } from '../problem.js';
import { ProfileChecker, type LoadedProfile } from '../profiles/profile-checker.js';
import { findProfile } from '../profiles/profiles.js';
import { Provisioners } from './provisioner.js';

/** Shows what a run of a profile would send, without a reader. */
@Injectable()
export class PlansService {
  constructor(
    @InjectEntityManager() private readonly db: Reader,
    private readonly profiles: ProfileChecker,
    private readonly provisioners: Provisioners,
  ) {}

  async plan(input: In<'planProfile'>): Out<'planProfile'> {
    const { baud } = input;
    const { warnings, ...profile } = await this.profileOf(input);
    const { name, model } = profile.spec;
    return { name, baud, warnings, ...(await this.provisioners.get(model).plan(profile, baud)) };
  }

  private async profileOf({ name, version, file }: In<'planProfile'>): Promise<LoadedProfile & { warnings: string[] }> {
    if (file !== undefined && name === undefined) {
      const { spec, warnings, set } = await this.profiles.review(this.db, Buffer.from(file, 'base64'));
      return { spec, caKeys: set?.keys ?? [], warnings };
    }
    if (name === undefined || file !== undefined)
      throw invalid('invalid_request', "Give a profile's name or its file.");
    const record = await findProfile(this.db, name, version);
    return { ...(await this.profiles.load(this.db, record)), warnings: record.warnings };
  }
}
