import { Injectable } from '@nestjs/common';
import { InjectEntityManager } from '@nestjs/typeorm';
import type { Facility } from '#api';
import { lockUser } from '../access/users.js';
import { Trail } from '../audit/trail.js';
import type { Reader } from '../database/access.js';
import type { Caller } from '../http/caller.js';
import type { In } from '../http/routing.js';
import { nameFacility, readFacility } from './facility.js';

/** The names that reports print. */
@Injectable()
export class FacilityService {
  constructor(
    @InjectEntityManager() private readonly db: Reader,
    private readonly trail: Trail,
  ) {}

  get(): Promise<Facility> {
    return readFacility(this.db);
  }

  rename(caller: Caller, name: string | null): Promise<Facility> {
    return this.trail.change(caller, async (change) => {
      await nameFacility(change, name);
      return readFacility(change.db);
    });
  }

  setFullName(caller: Caller, { name, fullName }: In<'setFullName'>): Promise<Facility> {
    return this.trail.change(caller, async (change) => {
      const { db } = change;
      await lockUser(db, name);
      await db.query('DELETE FROM full_names WHERE name = $1', [name]);
      if (fullName !== null) await db.query('INSERT INTO full_names VALUES ($1, $2)', [name, fullName]);
      change.record({ kind: 'user.named', detail: { user: name, fullName } });
      return readFacility(db);
    });
  }
}
