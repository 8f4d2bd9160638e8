import { Injectable, type OnModuleInit } from '@nestjs/common';
import { IsNull, LessThan, Not } from 'typeorm';
import { system, Trail } from '../audit/trail.js';
import type { Transaction } from '../database/access.js';
import { StationRecord } from '../database/entities/station.entity.js';
import { UserRecord } from '../database/entities/user.entity.js';
import { saveRow } from '../database/rows.js';
import { JobsService } from '../jobs/jobs.service.js';
import { hour } from '../time.js';

/** So that a backlog is worked off in short transactions. */
const rowsAtOnce = 10_000;

const lock = { mode: 'pessimistic_write' } as const;

const remove = (table: string, condition: string) =>
  `DELETE FROM ${table} WHERE id IN (SELECT id FROM ${table} WHERE ${condition} LIMIT ${rowsAtOnce})`;

/** Only what nothing can use any more, and whose story the trail tells. */
const chores = {
  logins: remove('tokens', `kind <> 'token' AND least(expires_at, revoked_at) < now() - interval '1 day'`),
  runs: remove('runs', `result IS NOT NULL AND updated_at < now() - interval '90 days'`),
  // The last checkpoint is what the next verification is held to.
  verifications: remove(
    'audit_verifications',
    `time < now() - interval '90 days' AND id < (SELECT max(id) FROM audit_verifications WHERE checkpoint IS NOT NULL)`,
  ),
};

/** Removes what has served its purpose. Approvals, ceremonies and reports see to their own expiry. */
@Injectable()
export class HousekeepingService implements OnModuleInit {
  constructor(
    private readonly trail: Trail,
    private readonly jobs: JobsService,
  ) {}

  onModuleInit(): void {
    this.jobs.every('housekeeping', hour, () => this.run());
  }

  async run(): Promise<void> {
    const past = LessThan(new Date());
    await this.clear('invitations', async (db) => {
      const users = await db.find(UserRecord, {
        where: { invitation: Not(IsNull()), invitationExpiresAt: past },
        lock,
      });
      for (const user of users) await saveRow(db, user, { invitation: null });
      return users.length;
    });
    await this.clear('enrolmentCodes', async (db) => {
      const stations = await db.find(StationRecord, { where: { codeDigest: Not(IsNull()), expiresAt: past }, lock });
      for (const station of stations) await saveRow(db, station, { codeDigest: null });
      return stations.length;
    });
    for (const [what, statement] of Object.entries(chores)) {
      const removeSome = async (db: Transaction) => (await db.query<[unknown, number]>(statement))[1];
      while ((await this.clear(what, removeSome)) === rowsAtOnce);
    }
    await this.jobs.removeFinished();
  }

  private clear(what: string, work: (db: Transaction) => Promise<number>): Promise<number> {
    return this.trail.change(system, async (change) => {
      const count = await work(change.db);
      if (count > 0) change.record({ kind: 'housekeeping.removed', detail: { what, count } });
      return count;
    });
  }
}
