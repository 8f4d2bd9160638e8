import { Injectable, type OnModuleInit } from '@nestjs/common';
import { InjectEntityManager } from '@nestjs/typeorm';
import type { Briefing, LineStation } from '#api';
import { system, Trail } from '../audit/trail.js';
import { Custody } from '../custody/custody.js';
import type { Reader } from '../database/access.js';
import { select } from '../database/select.js';
import { prepared } from '../database/statements.js';
import type { Caller } from '../http/caller.js';
import type { In, Out } from '../http/routing.js';
import { JobsService } from '../jobs/jobs.service.js';
import { asProblem } from '../problem.js';
import { ProfileChecker } from '../profiles/profile-checker.js';
import { shiftForRun } from '../shifts/shifts.js';
import { hour, iso, second } from '../time.js';
import { stationName, StationRequestsService } from './station-requests.service.js';

const report = `
  INSERT INTO line_stations AS known (id, name, batch, operators, paused, stopped) VALUES ($1, $2, $3, $4, $5, $6)
  ON CONFLICT (id) DO UPDATE SET operators = $4, paused = $5, stopped = $6, seen_at = now()
  WHERE known.name = $2 AND NOT known.stopped`;

const list = `
  SELECT name, connected, batch, operators, paused, started_at AS "startedAt", seen_at AS "seenAt",
         (SELECT coalesce(jsonb_agg(DISTINCT jsonb_build_object('serial', d.serial, 'state', d.state)), '[]')
          FROM runs r JOIN devices d ON d.serial = r.serial COLLATE "C"
          WHERE s.connected AND r.station = s.name AND r.updated_at >= s.started_at
            AND d.state IN ('quarantined', 'retired')) AS withdrawn
  FROM (SELECT *, NOT stopped AND seen_at > now() - interval '20 seconds' AS connected FROM line_stations
        WHERE seen_at > now() - interval '1 day' ORDER BY connected DESC, started_at DESC LIMIT 500) s
  ORDER BY connected DESC, started_at DESC`;

type Row = Omit<LineStation, 'startedAt' | 'seenAt'> & { startedAt: Date; seenAt: Date };

/** Which stations are running, and what each is to show. It is for displays only: every run is checked for itself. */
@Injectable()
export class LineStationsService implements OnModuleInit {
  constructor(
    @InjectEntityManager() private readonly db: Reader,
    private readonly custody: Custody,
    private readonly profiles: ProfileChecker,
    private readonly requests: StationRequestsService,
    private readonly trail: Trail,
    private readonly jobs: JobsService,
  ) {}

  onModuleInit(): void {
    this.jobs.every('line-stations.forget', hour, () =>
      this.trail.change(system, async ({ db }) => {
        await db.query(`DELETE FROM line_stations WHERE seen_at < now() - interval '1 day'`);
      }),
    );
  }

  async list(): Out<'listLineStations'> {
    const rows = await select<Row>(this.db, list);
    const view = (row: Row) => ({ ...row, startedAt: row.startedAt.toISOString(), seenAt: row.seenAt.toISOString() });
    return { stations: rows.map(view) };
  }

  async report(caller: Caller, input: In<'reportStation'>): Out<'reportStation'> {
    const briefing = await this.brief(caller, input);
    if (this.custody.production && caller.station === null) return briefing;
    const { id, batch = null, stopping } = input;
    const row = [id, stationName(input, caller), batch, briefing.operators, briefing.hold?.message ?? null, stopping];
    await this.trail.change(caller, ({ db }) => prepared(db, 'report station', report, row));
    return briefing;
  }

  /** Makes the checks that opening a run makes, and gives the first refusal as the hold. */
  private async brief(caller: Caller, input: In<'reportStation'>): Promise<Briefing> {
    const { db } = this;
    let hold: Briefing['hold'] = null;
    const check = async <Result>(attempt: () => Result | Promise<Result>) => {
      try {
        return await attempt();
      } catch (error) {
        const problem = asProblem(error);
        if (!problem || problem.status >= 500) throw error;
        hold ??= { code: problem.code, message: problem.message };
        return undefined;
      }
    };
    const work = await check(async () => {
      this.requests.requireAttended(caller);
      const found = await this.requests.runnableWork(input);
      return { ...found, keys: await this.profiles.keysOf(db, found.profile) };
    });
    const shift = await check(() => shiftForRun(db, caller));
    const endsAt = shift && !(caller.expiresAt && caller.expiresAt < shift.endsAt) ? shift.endsAt : caller.expiresAt;
    return {
      work: work ?? null,
      operators: shift?.operators ?? [caller.name],
      onShift: shift !== undefined,
      endsAt: iso(endsAt),
      secondsLeft: endsAt && Math.max(0, Math.floor((endsAt.getTime() - Date.now()) / second)),
      hold,
    };
  }
}
