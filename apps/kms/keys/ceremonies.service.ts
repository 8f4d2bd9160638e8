import { randomUUID } from 'node:crypto';
import { Injectable, type OnModuleInit } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { LessThan } from 'typeorm';
import type { Ceremony, Page, Paging } from '#api';
import { RevocationsService } from '../access/revocations.service.js';
import type { Change } from '../audit/change.js';
import { system, Trail } from '../audit/trail.js';
import { Components } from '../custody/components.js';
import { Custody } from '../custody/custody.js';
import { keyLength } from '../custody/key-policy.js';
import type { Reader, ReadRepository } from '../database/access.js';
import { CeremonyRecord, type KeyTerms, type MasterKeyTerms } from '../database/entities/ceremony.entity.js';
import { paginate } from '../database/paging.js';
import type { Caller } from '../http/caller.js';
import type { In } from '../http/routing.js';
import { JobsService } from '../jobs/jobs.service.js';
import { conflict, invalid, Problem } from '../problem.js';
import { day, fromNow, minute } from '../time.js';
import {
  abortCeremoniesOf,
  abortOpenCeremonies,
  ceremonyView,
  endCeremony,
  findCeremony,
  keyTermsOf,
  lockOpen,
  participantsOf,
  saveCeremony,
} from './ceremonies.js';
import { custodianIn, firstIneligible, requireCustodians, requireFreeName } from './ceremony-checks.js';
import { addWitness } from './ceremony-records.service.js';
import { KeysService } from './keys.service.js';
import { RekeyingService } from './rekeying.service.js';

/**
 * Key ceremonies: a key is in parts, one for each named custodian. A generated part is shown once and must be typed
 * back, so that a key never comes into use, nor a master key into force, unless every part has been written down
 * correctly. A new master key also takes a threshold of the current shares.
 */
@Injectable()
export class CeremoniesService implements OnModuleInit {
  constructor(
    @InjectRepository(CeremonyRecord) private readonly ceremonies: ReadRepository<CeremonyRecord>,
    private readonly custody: Custody,
    private readonly components: Components,
    private readonly keys: KeysService,
    private readonly trail: Trail,
    private readonly jobs: JobsService,
    private readonly rekeying: RekeyingService,
    private readonly revocations: RevocationsService,
  ) {}

  onModuleInit(): void {
    this.jobs.every('ceremonies.expire', minute, () => this.expire());
    this.revocations.onCustodianRemoved(abortCeremoniesOf);
  }

  list(paging: Paging): Promise<Page<Ceremony>> {
    return paginate(this.ceremonies.createQueryBuilder('ceremony'), 'seq', paging, ceremonyView);
  }

  async get(id: string): Promise<Ceremony> {
    return ceremonyView(await findCeremony(this.ceremonies.manager, id));
  }

  openForKey(caller: Caller, { kind, custodians, witnesses, ...terms }: In<'openCeremony'>): Promise<Ceremony> {
    const bits = keyLength(terms.type, terms.bits && terms.bits / 8) * 8;
    return this.open(caller, kind, custodians, { ...terms, bits }, witnesses);
  }

  openForMasterKey(caller: Caller, { custodians, threshold, witnesses }: In<'rotateMasterKey'>): Promise<Ceremony> {
    return this.open(caller, 'master-key', custodians, { threshold }, witnesses);
  }

  take(caller: Caller, id: string): Promise<{ component: string; kcv: string | null }> {
    return this.trail.change(caller, async (change) => {
      const ceremony = await this.lockToTakePart(change.db, id);
      const { custodian, position } = custodianIn(ceremony, caller);
      if (ceremony.kind === 'enter')
        throw conflict('nothing_to_take', 'In this ceremony you bring your own component.');
      if (custodian.taken)
        throw conflict('already_taken', 'It is shown only once. If you have lost it, abort the ceremony.');
      const shown = this.components.reveal(ceremony, position, keyTermsOf(ceremony)?.type);
      Object.assign(custodian, { taken: true, kcv: shown.kcv });
      await saveCeremony(change, ceremony);
      change.record({ kind: 'ceremony.component-taken', detail: { ceremony: ceremony.id, componentKcv: shown.kcv } });
      return shown;
    });
  }

  enter(caller: Caller, id: string, component: string, kcv: string | undefined): Promise<Ceremony> {
    return this.advance(caller, id, (change, ceremony) => {
      const { custodian, position } = custodianIn(ceremony, caller);
      if (custodian.enteredAt) throw conflict('already_entered', 'You have entered your component.');
      const terms = keyTermsOf(ceremony);
      if (ceremony.kind === 'enter' && terms) {
        if (!kcv) throw invalid('kcv_required', "Give the component's check value, as printed with it.");
        const entered = this.components.enter(ceremony, position, terms, component, kcv);
        ceremony.components = entered.components;
        custodian.kcv = entered.kcv;
      } else {
        if (!custodian.taken) throw conflict('not_taken', 'Take your component first, then type it back.');
        this.components.confirm(ceremony, position, component);
      }
      custodian.enteredAt = new Date().toISOString();
      change.record({
        kind: 'ceremony.component-entered',
        detail: { ceremony: ceremony.id, componentKcv: custodian.kcv },
      });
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
      change.record({ kind: 'ceremony.share-given', detail: { ceremony: ceremony.id, share: number } });
    });
  }

  abort(caller: Caller, id: string, reason: string): Promise<Ceremony> {
    return this.trail.change(caller, async (change) => {
      const ceremony = await lockOpen(change.db, id);
      endCeremony(change, ceremony, 'aborted', reason);
      return ceremonyView(await saveCeremony(change, ceremony));
    });
  }

  async expire(): Promise<void> {
    const overdue = { state: 'open' as const, expiresAt: LessThan(new Date()) };
    if (!(await this.ceremonies.existsBy(overdue))) return;
    await this.trail.change(system, async (change) => {
      for (const ceremony of await change.db.find(CeremonyRecord, {
        where: overdue,
        lock: { mode: 'pessimistic_write' },
      })) {
        endCeremony(change, ceremony, 'expired', 'Not every custodian took part in time.');
        await saveCeremony(change, ceremony);
      }
    });
  }

  private open(
    caller: Caller,
    kind: Ceremony['kind'],
    names: string[],
    terms: KeyTerms | MasterKeyTerms,
    witnesses: string[] = [],
  ): Promise<Ceremony> {
    return this.trail.change(caller, async (change) => {
      const { db } = change;
      await requireCustodians(db, this.custody, names);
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
      const ceremony = await db.findOneByOrFail(CeremonyRecord, { id });
      for (const witness of witnesses) addWitness(change, ceremony, witness);
      return ceremonyView(await saveCeremony(change, ceremony));
    });
  }

  /** Applies one person's action, and completes the ceremony if nothing else is missing. */
  private async advance(
    caller: Caller,
    id: string,
    act: (change: Change, ceremony: CeremonyRecord) => void,
  ): Promise<Ceremony> {
    const found = await findCeremony(this.ceremonies.manager, id);
    const exclusive = found.kind === 'master-key' && found.state === 'open';
    let fault: Problem | undefined;
    const work = async (change: Change) => {
      const ceremony = await this.lockToTakePart(change.db, found.id);
      act(change, ceremony);
      try {
        if (this.hasEveryPart(ceremony)) await this.complete(change, ceremony);
      } catch (error) {
        // Every part was checked as it came, so entering this one again could not help.
        if (!(error instanceof Problem) || error.status >= 500) throw error;
        fault = new Problem(error.status, error.code, `${error.message} The ceremony has been aborted.`);
        endCeremony(change, ceremony, 'aborted', error.message);
      }
      return ceremonyView(await saveCeremony(change, ceremony));
    };
    const view = await this.trail.change(caller, work, { exclusive });
    if (fault) throw Object.assign(fault, { recorded: true });
    return view;
  }

  private hasEveryPart({ kind, custodians, currentShares }: CeremonyRecord): boolean {
    const needed = kind === 'master-key' ? this.custody.requireShares().threshold : 0;
    return custodians.every(({ enteredAt }) => enteredAt) && (currentShares?.length ?? 0) >= needed;
  }

  /** Removing a custodian aborts their ceremonies. This also catches one whose record was altered or removed. */
  private async lockToTakePart(db: Reader, id: string): Promise<CeremonyRecord> {
    const ceremony = await lockOpen(db, id);
    const custodians = [ceremony.openedBy, ...ceremony.custodians.map(({ name }) => name)];
    const gone =
      (await firstIneligible(db, this.custody, custodians, 'custodian')) ??
      (await firstIneligible(db, this.custody, participantsOf(ceremony)));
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
      const competing = ({ id, kind }: CeremonyRecord) => kind === 'master-key' && id !== ceremony.id;
      await abortOpenCeremonies(change, competing, 'Another ceremony has replaced the master key.');
      const { backend, digests } = await this.components.newMasterKey(ceremony, custodians.length, threshold);
      this.rekeying.moveTo(change, backend, digests);
      const shares = ceremony.currentShares?.map(({ number }) => number);
      change.record({ kind: 'custody.master-key-rotated', detail: { custodians, threshold, shares } });
    } else {
      const provenance = { origin: 'components' as const, createdBy, cryptoperiodDays: terms.cryptoperiodDays };
      const key = await this.keys.add(change, terms.name, provenance, () => this.components.combine(ceremony, terms));
      await this.keys.activate(change, key, custodians);
      ceremony.kcv = key.kcv;
    }
    endCeremony(change, ceremony, 'complete', null);
  }

  /** Requires at least as many custodians as the current threshold, and returns that threshold. */
  private requireQuorum(custodians: string[]): number {
    const { threshold } = this.custody.requireShares();
    if (custodians.length < threshold) {
      throw invalid('too_few_custodians', `It takes ${threshold} people to open the master key, and so to replace it.`);
    }
    return threshold;
  }
}
