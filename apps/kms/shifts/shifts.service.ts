import { randomUUID } from 'node:crypto';
import { Injectable, type OnModuleInit } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import type { Change } from '../audit/change.js';
import { system, Trail } from '../audit/trail.js';
import type { ReadRepository } from '../database/access.js';
import { ShiftRecord } from '../database/entities/shift.entity.js';
import { TokenRecord } from '../database/entities/token.entity.js';
import { paginate } from '../database/paging.js';
import { findRow, insertRow, saveRow } from '../database/rows.js';
import { lockName } from '../database/statements.js';
import { requireLogin, type Actor, type Caller } from '../http/caller.js';
import type { In, Out } from '../http/routing.js';
import { JobsService } from '../jobs/jobs.service.js';
import { conflict, forbidden, notFound } from '../problem.js';
import { fromNow, minute } from '../time.js';
import { endOf, notEnded, shiftOf, shiftView, type ShiftEnd } from './shifts.js';

const timeToJoin = 10 * minute;

const earliest = (...moments: (Date | null | undefined)[]) =>
  new Date(Math.min(...moments.map((moment) => moment?.getTime() ?? Infinity)));

/** One person opens a shift and another joins it. It ends when either leaves, or when its time is up. */
@Injectable()
export class ShiftsService implements OnModuleInit {
  constructor(
    @InjectRepository(ShiftRecord) private readonly shifts: ReadRepository<ShiftRecord>,
    private readonly trail: Trail,
    private readonly jobs: JobsService,
  ) {}

  onModuleInit(): void {
    this.jobs.every('shifts.settle', minute, () => this.settle());
  }

  /** Puts on the trail the shifts that have ended by themselves. No run waits for this to be refused. */
  settle(): Promise<void> {
    return this.change(system, () => Promise.resolve());
  }

  async list({ current, ...paging }: In<'listShifts'>): Out<'listShifts'> {
    const query = this.shifts.createQueryBuilder('shift').where(current ? notEnded : {});
    const { items, next } = await paginate(query, 'seq', paging, (shift) => shift);
    const views = [];
    for (const shift of items) views.push(shiftView(shift, await endOf(this.shifts.manager, shift)));
    return { items: views.filter(({ state }) => !current || state !== 'ended'), next };
  }

  async open(caller: Caller, { minutes }: In<'openShift'>): Out<'openShift'> {
    requireLogin(caller, 'A shift');
    return this.change(caller, async (change) => {
      await requireFree(change, caller);
      const shift = await insertRow(change.db, ShiftRecord, {
        id: randomUUID(),
        state: 'waiting',
        operators: [caller.name],
        logins: [caller.id],
        minutes,
        since: new Date(),
        endsAt: earliest(fromNow(timeToJoin), caller.expiresAt),
      });
      change.record({ kind: 'shift.requested', detail: { shift: shift.id, minutes } });
      return shiftView(shift);
    });
  }

  async join(caller: Caller, { id }: In<'joinShift'>): Out<'joinShift'> {
    requireLogin(caller, 'A shift');
    return this.change(caller, async (change) => {
      const shift = await findShift(change, id);
      if (shift.state === 'ended') throw conflict('shift_ended', `That shift has ended. ${shift.reason} Open another.`);
      if (shift.state === 'open') throw conflict('shift_full', `${shift.operators.join(' and ')} are on that shift.`);
      if (shift.operators.includes(caller.name)) {
        throw forbidden('second_person_required', 'You opened this shift. Another person must join it.');
      }
      await requireFree(change, caller);
      const first = await findRow(change.db, TokenRecord, { id: shift.logins[0] });
      await saveRow(change.db, shift, {
        state: 'open',
        operators: [...shift.operators, caller.name],
        logins: [...shift.logins, caller.id],
        since: new Date(),
        endsAt: earliest(fromNow(shift.minutes * minute), first?.expiresAt, caller.expiresAt),
      });
      change.record({ kind: 'shift.opened', detail: detailOf(shift) });
      return shiftView(shift);
    });
  }

  /** Ending a shift takes a right away, so a token may do it. */
  end(caller: Caller, { id }: In<'endShift'>): Out<'endShift'> {
    return this.change(caller, async (change) => {
      const shift = await findShift(change, id);
      const isOnIt = shift.operators.includes(caller.name);
      if (!isOnIt && !caller.roles.includes('administrator')) {
        throw forbidden('not_on_shift', 'Only a person on the shift, or an administrator, can end it.');
      }
      const reason = `${caller.name} ${isOnIt ? 'left' : 'ended it'}.`;
      if (shift.state !== 'ended') await recordEnd(change, shift, { endsAt: new Date(), reason }, caller);
      return shiftView(shift);
    });
  }

  /** Changes to shifts take turns, so that nobody gets onto two. Each begins by ending those that are over. */
  private change<T>(actor: Actor, work: (change: Change) => Promise<T>): Promise<T> {
    return this.trail.change(actor, async (change) => {
      const { db } = change;
      await lockName(db, 'shifts');
      for (const shift of await db.findBy(ShiftRecord, notEnded)) {
        const end = await endOf(db, shift);
        if (end) await recordEnd(change, shift, end, system);
      }
      return work(change);
    });
  }
}

const detailOf = ({ id, operators, endsAt }: ShiftRecord) => ({ shift: id, operators, endsAt: endsAt.toISOString() });

async function findShift({ db }: Change, id: string): Promise<ShiftRecord> {
  const shift = await findRow(db, ShiftRecord, { id });
  if (!shift) throw notFound('shift', id);
  return shift;
}

async function requireFree({ db }: Change, { name }: Caller): Promise<void> {
  if (await shiftOf(db, name)) throw conflict('already_on_shift', `${name} is on a shift already. Leave it first.`);
}

async function recordEnd(change: Change, shift: ShiftRecord, end: ShiftEnd, actor: Actor): Promise<void> {
  await saveRow(change.db, shift, { state: 'ended', ...end });
  change.record({ kind: 'shift.ended', detail: { ...detailOf(shift), reason: end.reason } }, actor);
}
