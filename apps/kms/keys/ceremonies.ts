import { randomUUID } from 'node:crypto';
import { Injectable, type OnModuleInit } from '@nestjs/common';
import { ArrayContains, In, LessThan, MoreThan, type EntityManager } from 'typeorm';
import type { Ceremony } from '#api';
import type { Caller } from '../access/caller.js';
import { UserRecord } from '../access/records.js';
import { system, Trail, type Change } from '../audit/trail.js';
import { Components } from '../custody/components.js';
import { Custody } from '../custody/custody.js';
import { Database } from '../database/database.js';
import { saveRow } from '../database/rows.js';
import { Jobs } from '../jobs/jobs.js';
import { conflict, forbidden, invalid, nameTaken, notFound, Problem } from '../problem.js';
import { day, fromNow, isPast, minute } from '../time.js';
import { Keys } from './keys.js';
import { CeremonyRecord, type KeyTerms, type MasterKeyTerms } from './ceremonies.records.js';
import { KeyRecord } from './records.js';

const keyTermsOf = ({ terms }: CeremonyRecord) => ('name' in terms ? terms : undefined);

export function ceremonyView(record: CeremonyRecord): Ceremony {
  const { id, kind, state, terms, custodians, kcv, reason, openedBy, openedAt, expiresAt } = record;
  const key = keyTermsOf(record);
  return {
    id,
    kind,
    custodians,
    kcv,
    reason,
    openedBy,
    state: state === 'open' && isPast(expiresAt) ? 'expired' : state,
    keyName: key?.name ?? null,
    keyType: key?.type ?? null,
    bits: key?.bits ?? 256,
    exportable: key?.exportable ?? false,
    cryptoperiodDays: key?.cryptoperiodDays ?? null,
    threshold: 'threshold' in terms ? terms.threshold : null,
    openedAt: openedAt.toISOString(),
    expiresAt: expiresAt.toISOString(),
  };
}

/**
 * Keys in parts, one for each named custodian. A generated part is shown once and must be typed back, so that a key
 * never comes into use, nor a master key into force, unless every part has been written down correctly.
 */
@Injectable()
export class Ceremonies implements OnModuleInit {
  constructor(
    private readonly database: Database,
    private readonly custody: Custody,
    private readonly components: Components,
    private readonly keys: Keys,
    private readonly trail: Trail,
    private readonly jobs: Jobs,
  ) {}

  onModuleInit(): void {
    this.jobs.every('ceremonies.expire', minute, () => this.expire());
  }

  open(caller: Caller, kind: Ceremony['kind'], names: string[], terms: KeyTerms | MasterKeyTerms): Promise<Ceremony> {
    return this.trail.change(caller, async (change) => {
      const { db } = change;
      await this.requireCustodians(db, names);
      const id = randomUUID();
      let components: Buffer;
      if ('threshold' in terms) {
        this.requireQuorum(names);
        components = await this.components.generateShares(id, names.length, terms.threshold);
      } else {
        await requireFreeName(db, terms.name);
        if (kind === 'generate' && terms.kcv !== undefined) {
          throw invalid('kcv_unknown', 'A key that is yet to be generated has no check value. Leave it out.');
        }
        components =
          kind === 'enter'
            ? this.components.awaitEntry(id, names.length)
            : this.components.generate(id, names.length, terms);
      }
      const custodians = names.map((name) => ({ name, taken: false, enteredAt: null, kcv: null }));
      const opening = { openedBy: caller.name, expiresAt: fromNow(day) };
      await db.insert(CeremonyRecord, { id, kind, state: 'open', terms, custodians, components, ...opening });
      change.record({ kind: 'ceremony.opened', detail: { ceremony: id, kind, custodians: names, ...terms } });
      return ceremonyView(await db.findOneByOrFail(CeremonyRecord, { id }));
    });
  }

  take(caller: Caller, id: string): Promise<{ component: string; kcv: string | null }> {
    return this.trail.change(caller, async (change) => {
      const { ceremony, seat, position } = await seatOf(change.db, id, caller);
      if (ceremony.kind === 'enter')
        throw conflict('nothing_to_take', 'In this ceremony you bring your own component.');
      if (seat.taken)
        throw conflict('already_taken', 'It is shown only once. If you have lost it, abort the ceremony.');
      const shown = this.components.reveal(ceremony, position, keyTermsOf(ceremony)?.type);
      Object.assign(seat, { taken: true, kcv: shown.kcv });
      await save(change, ceremony);
      change.record({ kind: 'ceremony.component-taken', detail: { ceremony: id, componentKcv: shown.kcv } });
      return shown;
    });
  }

  async enter(caller: Caller, id: string, component: string, kcv: string | undefined): Promise<Ceremony> {
    let fault: Problem | undefined;
    const view = await this.trail.change(caller, async (change) => {
      const { ceremony, seat, position } = await seatOf(change.db, id, caller);
      if (seat.enteredAt) throw conflict('already_entered', 'You have entered your component.');
      const terms = keyTermsOf(ceremony);
      if (ceremony.kind === 'enter' && terms) {
        if (!kcv) throw invalid('kcv_required', "Give the component's check value, as printed with it.");
        const entered = this.components.enter(ceremony, position, terms, component, kcv);
        ceremony.components = entered.components;
        seat.kcv = entered.kcv;
      } else {
        if (!seat.taken) throw conflict('not_taken', 'Take your component first, then type it back.');
        this.components.confirm(ceremony, position, component);
      }
      seat.enteredAt = new Date().toISOString();
      change.record({ kind: 'ceremony.component-entered', detail: { ceremony: id, componentKcv: seat.kcv } });

      if (ceremony.custodians.every(({ enteredAt }) => enteredAt)) {
        try {
          await this.complete(change, ceremony);
        } catch (error) {
          // Every component had its own check value, so entering this one again could not help.
          if (!(error instanceof Problem) || error.status >= 500) throw error;
          fault = new Problem(error.status, error.code, `${error.message} The ceremony has been aborted.`);
          end(change, ceremony, 'aborted', error.message);
        }
      }
      return ceremonyView(await save(change, ceremony));
    });
    if (fault) throw Object.assign(fault, { recorded: true });
    return view;
  }

  abort(caller: Caller, id: string, reason: string): Promise<Ceremony> {
    return this.trail.change(caller, async (change) => {
      const ceremony = await lockOpen(change.db, id);
      end(change, ceremony, 'aborted', reason);
      return ceremonyView(await save(change, ceremony));
    });
  }

  async expire(): Promise<void> {
    const overdue = { state: 'open' as const, expiresAt: LessThan(new Date()) };
    if (!(await this.database.db.existsBy(CeremonyRecord, overdue))) return;
    await this.trail.change(system, async (change) => {
      for (const ceremony of await change.db.find(CeremonyRecord, {
        where: overdue,
        lock: { mode: 'pessimistic_write' },
      })) {
        end(change, ceremony, 'expired', 'Not every custodian took part in time.');
        await save(change, ceremony);
      }
    });
  }

  private async complete(change: Change, ceremony: CeremonyRecord): Promise<void> {
    const { terms, openedBy: createdBy } = ceremony;
    const custodians = ceremony.custodians.map(({ name }) => name);
    if ('threshold' in terms) {
      this.requireQuorum(custodians);
      await this.components.replaceMasterKey(change, ceremony, terms.threshold);
      change.record({ kind: 'custody.master-key-rotated', detail: { custodians, threshold: terms.threshold } });
    } else {
      const provenance = { origin: 'components' as const, createdBy, cryptoperiodDays: terms.cryptoperiodDays };
      const key = await this.keys.add(change, terms.name, provenance, () => this.components.combine(ceremony, terms));
      await this.keys.activate(change, key, custodians);
      ceremony.kcv = key.kcv;
    }
    end(change, ceremony, 'complete', null);
  }

  /** Asked again at the end, as another rotation may have raised the threshold. */
  private requireQuorum(custodians: string[]): void {
    const { threshold } = this.custody.requireShares();
    if (custodians.length < threshold) {
      throw invalid('too_few_custodians', `It takes ${threshold} people to open the master key, and so to replace it.`);
    }
  }

  /** A test installation's tokens stand in for people, so its custodians need not be users. */
  private async requireCustodians(db: EntityManager, names: string[]): Promise<void> {
    if (new Set(names).size < names.length)
      throw invalid('custodian_repeated', 'Each component needs its own custodian.');
    if (!this.custody.production) return;
    const found = await db.findBy(UserRecord, {
      name: In(names),
      state: 'active',
      roles: ArrayContains(['custodian']),
    });
    const missing = names.find((name) => !found.some((user) => user.name === name));
    if (missing) throw invalid('not_a_custodian', `${missing} is not an active user with the custodian role.`);
  }
}

function save({ db }: Change, ceremony: CeremonyRecord): Promise<CeremonyRecord> {
  const { state, custodians, components, kcv, reason } = ceremony;
  return saveRow(db, ceremony, { state, custodians, components, kcv, reason });
}

function end(change: Change, ceremony: CeremonyRecord, state: Ceremony['state'], reason: string | null): void {
  Object.assign(ceremony, { state, reason, components: null });
  const name = keyTermsOf(ceremony)?.name;
  change.record({
    kind: `ceremony.${state}`,
    outcome: state === 'complete' ? 'ok' : 'failed',
    key: name && ceremony.kcv ? { name, kcv: ceremony.kcv } : undefined,
    detail: { ceremony: ceremony.id, name, reason },
  });
}

/** Otherwise it would be found out only after every envelope had been opened. */
async function requireFreeName(db: EntityManager, name: string): Promise<void> {
  if (await db.existsBy(KeyRecord, { name })) throw nameTaken('key', name);
  const open = await db.findBy(CeremonyRecord, { state: 'open', expiresAt: MoreThan(new Date()) });
  const rival = open.find((ceremony) => keyTermsOf(ceremony)?.name === name);
  if (rival) throw conflict('name_taken', `The ceremony ${rival.id} is open for "${name}". Finish or abort it.`);
}

async function lockOpen(db: EntityManager, id: string): Promise<CeremonyRecord> {
  const ceremony = await db.findOne(CeremonyRecord, { where: { id }, lock: { mode: 'pessimistic_write' } });
  if (!ceremony) throw notFound('ceremony', id);
  const { state } = ceremonyView(ceremony);
  if (state !== 'open') throw conflict(`ceremony_${state}`, `The ceremony is ${state}.`);
  return ceremony;
}

async function seatOf(db: EntityManager, id: string, caller: Caller) {
  const ceremony = await lockOpen(db, id);
  const position = ceremony.custodians.findIndex(({ name }) => name === caller.name);
  const seat = ceremony.custodians[position];
  if (!seat) throw forbidden('not_a_custodian', `${caller.name} is not one of this ceremony's custodians.`);
  return { ceremony, seat, position };
}
