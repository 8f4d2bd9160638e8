import { randomUUID } from 'node:crypto';
import { Injectable, type OnModuleInit } from '@nestjs/common';
import { In, LessThan, MoreThan } from 'typeorm';
import type { Ceremony, Role } from '#api';
import { system, Trail, type Change } from '../audit/trail.js';
import { Components } from '../custody/components.js';
import { Custody } from '../custody/custody.js';
import type { Reader } from '../database/access.js';
import { Database } from '../database/database.js';
import { CeremonyRecord, type KeyTerms, type MasterKeyTerms } from '../database/entities/ceremony.entity.js';
import { KeyRecord } from '../database/entities/key.entity.js';
import { UserRecord } from '../database/entities/user.entity.js';
import type { Caller } from '../http/caller.js';
import { JobsService } from '../jobs/jobs.service.js';
import { conflict, forbidden, invalid, nameTaken, Problem } from '../problem.js';
import { day, fromNow, minute } from '../time.js';
import {
  abortOpenCeremonies,
  ceremonyView,
  end,
  keyTermsOf,
  lockOpen,
  participantsOf,
  save,
} from './ceremonies.rows.js';
import { Keys } from './keys.js';

/**
 * Keys in parts, one for each named custodian. A generated part is shown once and must be typed back, so that a key
 * never comes into use, nor a master key into force, unless every part has been written down correctly. A new
 * master key also takes a threshold of the current shares.
 */
@Injectable()
export class CeremoniesService implements OnModuleInit {
  constructor(
    private readonly database: Database,
    private readonly custody: Custody,
    private readonly components: Components,
    private readonly keys: Keys,
    private readonly trail: Trail,
    private readonly jobs: JobsService,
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
        terms.currentThreshold = this.requireQuorum(names);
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
      const ceremony = await this.lockToTakePart(change.db, id);
      const { seat, position } = seatOf(ceremony, caller);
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

  enter(caller: Caller, id: string, component: string, kcv: string | undefined): Promise<Ceremony> {
    return this.advance(caller, id, (change, ceremony) => {
      const { seat, position } = seatOf(ceremony, caller);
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
    });
  }

  /** Those who hold the current shares need not be among those who get the new ones. */
  giveCurrentShare(caller: Caller, id: string, share: string): Promise<Ceremony> {
    return this.advance(caller, id, (change, ceremony) => {
      if (ceremony.kind !== 'master-key')
        throw conflict('not_a_rotation', 'This ceremony does not replace the master key.');
      const given = ceremony.currentShares ?? [];
      const { threshold } = this.custody.requireShares();
      if (given.length >= threshold) throw conflict('enough_shares', 'Enough current shares have been given.');
      const { components, number } = this.components.addCurrentShare(ceremony, share);
      if (given.some((other) => other.number === number)) {
        throw conflict('share_repeated', `Share ${number} has been given. Give another.`);
      }
      ceremony.components = components;
      ceremony.currentShares = [...given, { number, givenBy: caller.name, givenAt: new Date().toISOString() }];
      ceremony.terms = { ...ceremony.terms, currentThreshold: threshold };
      change.record({ kind: 'ceremony.share-given', detail: { ceremony: id, share: number } });
    });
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

  /** Takes one person's step, and completes the ceremony if nothing else is missing. */
  private async advance(
    caller: Caller,
    id: string,
    step: (change: Change, ceremony: CeremonyRecord) => void,
  ): Promise<Ceremony> {
    const exclusive = await this.database.db.existsBy(CeremonyRecord, { id, kind: 'master-key', state: 'open' });
    let fault: Problem | undefined;
    const work = async (change: Change) => {
      const ceremony = await this.lockToTakePart(change.db, id);
      step(change, ceremony);
      try {
        if (this.hasEveryPart(ceremony)) await this.complete(change, ceremony);
      } catch (error) {
        // Every part was checked as it came, so entering this one again could not help.
        if (!(error instanceof Problem) || error.status >= 500) throw error;
        fault = new Problem(error.status, error.code, `${error.message} The ceremony has been aborted.`);
        end(change, ceremony, 'aborted', error.message);
      }
      return ceremonyView(await save(change, ceremony));
    };
    const view = await this.trail.change(caller, work, { exclusive });
    if (fault) throw Object.assign(fault, { recorded: true });
    return view;
  }

  private hasEveryPart({ kind, custodians, currentShares }: CeremonyRecord): boolean {
    const needed = kind === 'master-key' ? this.custody.requireShares().threshold : 0;
    return custodians.every(({ enteredAt }) => enteredAt) && (currentShares?.length ?? 0) >= needed;
  }

  /** Withdrawing a person aborts their ceremonies. This also catches one whose record was altered or removed. */
  private async lockToTakePart(db: Reader, id: string): Promise<CeremonyRecord> {
    const ceremony = await lockOpen(db, id);
    const custodians = [ceremony.openedBy, ...ceremony.custodians.map(({ name }) => name)];
    const gone =
      (await this.firstUnfit(db, custodians, 'custodian')) ?? (await this.firstUnfit(db, participantsOf(ceremony)));
    if (gone)
      throw conflict('custodian_withdrawn', `${gone} may no longer take part. Abort the ceremony, and open another.`);
    return ceremony;
  }

  private async complete(change: Change, ceremony: CeremonyRecord): Promise<void> {
    const { terms, openedBy: createdBy } = ceremony;
    const custodians = ceremony.custodians.map(({ name }) => name);
    if ('threshold' in terms) {
      const { threshold } = terms;
      await this.components.requireCurrentShares(ceremony, custodians.length);
      const rival = ({ id, kind }: CeremonyRecord) => kind === 'master-key' && id !== ceremony.id;
      await abortOpenCeremonies(change, rival, 'Another ceremony has replaced the master key.');
      await this.components.replaceMasterKey(change, ceremony, custodians.length, threshold);
      const shares = ceremony.currentShares?.map(({ number }) => number);
      change.record({ kind: 'custody.master-key-rotated', detail: { custodians, threshold, shares } });
    } else {
      const provenance = { origin: 'components' as const, createdBy, cryptoperiodDays: terms.cryptoperiodDays };
      const key = await this.keys.add(change, terms.name, provenance, () => this.components.combine(ceremony, terms));
      await this.keys.activate(change, key, custodians);
      ceremony.kcv = key.kcv;
    }
    end(change, ceremony, 'complete', null);
  }

  /** Gives the current threshold. */
  private requireQuorum(custodians: string[]): number {
    const { threshold } = this.custody.requireShares();
    if (custodians.length < threshold) {
      throw invalid('too_few_custodians', `It takes ${threshold} people to open the master key, and so to replace it.`);
    }
    return threshold;
  }

  private async requireCustodians(db: Reader, names: string[]): Promise<void> {
    if (new Set(names).size < names.length)
      throw invalid('custodian_repeated', 'Each component needs its own custodian.');
    const missing = await this.firstUnfit(db, names, 'custodian');
    if (missing) throw invalid('not_a_custodian', `${missing} is not an active user with the custodian role.`);
  }

  /** The first who is not an active user, with the role if one is given. In a test installation tokens stand in for people. */
  private async firstUnfit(db: Reader, names: string[], role?: Role): Promise<string | undefined> {
    if (!this.custody.production) return undefined;
    const users = await db.findBy(UserRecord, { name: In(names) });
    const fit = users.filter(({ state, roles }) => state === 'active' && (!role || roles.includes(role)));
    return names.find((name) => !fit.some((user) => user.name === name));
  }
}

/** Otherwise it would be found out only after every envelope had been opened. */
async function requireFreeName(db: Reader, name: string): Promise<void> {
  if (await db.existsBy(KeyRecord, { name })) throw nameTaken('key', name);
  const open = await db.findBy(CeremonyRecord, { state: 'open', expiresAt: MoreThan(new Date()) });
  const rival = open.find((ceremony) => keyTermsOf(ceremony)?.name === name);
  if (rival) throw conflict('name_taken', `The ceremony ${rival.id} is open for "${name}". Finish or abort it.`);
}

function seatOf(ceremony: CeremonyRecord, caller: Caller) {
  const position = ceremony.custodians.findIndex(({ name }) => name === caller.name);
  const seat = ceremony.custodians[position];
  if (!seat) throw forbidden('not_a_custodian', `${caller.name} is not one of this ceremony's custodians.`);
  return { seat, position };
}
