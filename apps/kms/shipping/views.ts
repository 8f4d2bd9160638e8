import { In as AnyOf } from 'typeorm';
import type { Carton, Movement, Whereabouts } from '#api';
import type { Reader } from '../database/access.js';
import { CartonRecord } from '../database/entities/carton.entity.js';
import { MovementRecord } from '../database/entities/movement.entity.js';
import type { WhereaboutsRecord } from '../database/entities/whereabouts.entity.js';
import { notFound } from '../problem.js';

export function movementView({ seq: number, step, count, facts, recordedBy, recordedAt }: MovementRecord): Movement {
  return { number, step, count, facts, recordedBy, recordedAt: recordedAt.toISOString() };
}

export function whereaboutsView(record: WhereaboutsRecord): Whereabouts {
  const { serial, step, since, carton, sealBroken, merchant, batch } = record;
  return { serial, step, since: since.toISOString(), carton, sealBroken, merchant, batch };
}

export async function cartonViews(db: Reader, cartons: CartonRecord[]): Promise<Carton[]> {
  const numbers = cartons.flatMap(({ packing, shipment }) => [packing, shipment ?? packing]);
  const records = await db.findBy(MovementRecord, { seq: AnyOf(numbers) });
  const movements = new Map<number | null, Movement>(records.map((record) => [record.seq, movementView(record)]));
  return cartons.flatMap(({ name, state, merchant, sealNumber, ...carton }) => {
    const [packing, shipment = null] = [movements.get(carton.packing), movements.get(carton.shipment)];
    return packing ? { name, state, merchant, sealNumber, packing, shipment } : [];
  });
}

export async function findCarton(db: Reader, name: string): Promise<Carton> {
  const [carton] = await cartonViews(db, await db.findBy(CartonRecord, { name }));
  if (!carton) throw notFound('carton', name);
  return carton;
}

/** By the number of its movement, which is the subject of its certificate. */
export async function findDestruction(db: Reader, number: string): Promise<Movement> {
  const where = { seq: Number(number), step: 'destroyed' } as const;
  const found = /^[1-9]\d{0,8}$/.test(number) && (await db.findOneBy(MovementRecord, where));
  if (!found) throw notFound('destruction', number);
  return movementView(found);
}
