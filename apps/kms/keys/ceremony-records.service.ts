import { Injectable } from '@nestjs/common';
import type { Ceremony } from '#api';
import type { Change } from '../audit/change.js';
import { Trail } from '../audit/trail.js';
import { requireUnaltered } from '../database/authenticated-row.js';
import type { CeremonyRecord } from '../database/entities/ceremony.entity.js';
import type { Caller } from '../http/caller.js';
import type { In } from '../http/routing.js';
import { conflict, forbidden, invalid } from '../problem.js';
import { ceremonyView, findCeremony, lockOpen, participantsOf, saveCeremony } from './ceremonies.js';
import { custodianIn } from './ceremony-checks.js';

const mostWitnesses = 8;

const same = (a: string, b: string) => a.localeCompare(b, 'en', { sensitivity: 'accent' }) === 0;

/** Changes the record in memory. Keyroom cannot see who is in the room, so it keeps who said so. */
export function addWitness(change: Change, ceremony: CeremonyRecord, name: string): void {
  const witnesses = ceremony.witnesses ?? [];
  if (ceremony.custodians.some((custodian) => same(custodian.name, name))) {
    throw invalid(
      'witness_is_custodian',
      `${name} is a custodian of this ceremony. A witness holds no part of the key.`,
    );
  }
  if (witnesses.some((witness) => same(witness.name, name))) {
    throw conflict('witness_repeated', `${name} is on record as a witness already.`);
  }
  if (witnesses.length >= mostWitnesses) {
    throw conflict('too_many_witnesses', `A ceremony has at most ${mostWitnesses} witnesses.`);
  }
  ceremony.witnesses = [...witnesses, { name, recordedBy: change.actor.name, recordedAt: new Date().toISOString() }];
  change.record({ kind: 'ceremony.witness-added', detail: { ceremony: ceremony.id, witness: name } });
}

/** What a ceremony's form holds besides the ceremony itself: who watched, and where each component went. */
@Injectable()
export class CeremonyRecordsService {
  constructor(private readonly trail: Trail) {}

  addWitness(caller: Caller, { id, name }: In<'addWitness'>): Promise<Ceremony> {
    return this.trail.change(caller, async (change) => {
      const ceremony = await lockOpen(change.db, id);
      if (!participantsOf(ceremony).includes(caller.name)) {
        throw forbidden(
          'not_a_custodian',
          `${caller.name} has no part in this ceremony, and cannot name its witnesses.`,
        );
      }
      addWitness(change, ceremony, name);
      return ceremonyView(await saveCeremony(change, ceremony));
    });
  }

  /** Also after the ceremony, as a component gets a new bag each time that it is used. The trail keeps each one. */
  recordStorage(caller: Caller, { id, bag, safe }: In<'recordStorage'>): Promise<Ceremony> {
    return this.trail.change(caller, async (change) => {
      const ceremony = requireUnaltered(await findCeremony(change.db, id, 'pessimistic_write'));
      const { custodian, position } = custodianIn(ceremony, caller);
      const { state } = ceremonyView(ceremony);
      if (state !== 'open' && state !== 'complete') throw conflict(`ceremony_${state}`, `The ceremony is ${state}.`);
      if (ceremony.kind !== 'enter' && !custodian.taken) {
        throw conflict('not_taken', 'Take your component first, then record where it is kept.');
      }
      const sharer = ceremony.custodians.find((other) => other !== custodian && same(other.storage?.bag ?? '', bag));
      if (sharer) throw conflict('bag_shared', `That bag holds the component of ${sharer.name}. Each needs its own.`);
      custodian.storage = { bag, safe, recordedAt: new Date().toISOString() };
      const detail = { ceremony: ceremony.id, component: position + 1, bag, safe };
      change.record({ kind: 'ceremony.component-stored', detail });
      return ceremonyView(await saveCeremony(change, ceremony));
    });
  }
}
