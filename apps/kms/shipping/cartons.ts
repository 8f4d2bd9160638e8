/** A carton holds one merchant's readers under one seal. It leaves whole, or is unpacked whole. */
import { In as AnyOf } from 'typeorm';
import type { ShippingStep, StepFacts } from '#api';
import type { Change } from '../audit/change.js';
import type { Reader } from '../database/access.js';
import { CartonRecord } from '../database/entities/carton.entity.js';
import type { MovementRecord } from '../database/entities/movement.entity.js';
import { select } from '../database/select.js';
import { conflict, nameTaken } from '../problem.js';
import { faultList, named, type KnownReader } from './readers.js';

const distinct = (values: (string | null)[]) => [...new Set(values)].filter((value) => value !== null);

export async function checkCartons(db: Reader, step: ShippingStep, facts: StepFacts, readers: KnownReader[]) {
  if (step === 'packed' || step === 'shipped') {
    const merchants = distinct(readers.map(({ merchant }) => merchant));
    if (merchants.length > 1) {
      const one = step === 'packed' ? 'A carton' : 'A shipment';
      throw conflict('mixed_merchants', `${one} is for one merchant, and these readers are of ${named(merchants)}.`);
    }
  }
  if (step === 'packed') await requireNew(db, facts);
  if (step === 'shipped' || step === 'unpacked') await requireWhole(db, step, readers);
}

async function requireNew(db: Reader, { carton = '', sealNumber }: StepFacts): Promise<void> {
  if (await db.existsBy(CartonRecord, { name: carton })) throw nameTaken('carton', carton);
  const sealed = 'SELECT name FROM cartons WHERE upper(seal_number) = upper($1)';
  const [other] = await select<{ name: string }>(db, sealed, [sealNumber]);
  if (other)
    throw conflict('seal_used', `The seal ${sealNumber} was used on the carton ${other.name}. Use a new seal.`);
}

const packedIn = `
  SELECT c.name AS carton, serial, coalesce(w.carton = c.name, false) AS inside
  FROM cartons c JOIN moved_readers m ON m.movement = c.packing JOIN whereabouts w USING (serial)
  WHERE c.name = ANY($1) ORDER BY c.name, serial`;

async function requireWhole(db: Reader, step: ShippingStep, readers: KnownReader[]): Promise<void> {
  const given = new Set(readers.map(({ serial }) => serial));
  const names = distinct(readers.map(({ carton }) => carton));
  const packed = await select<{ carton: string; serial: string; inside: boolean }>(db, packedIn, [names]);
  const faults = packed
    .filter(({ serial, inside }) => (inside ? !given.has(serial) : step === 'shipped'))
    .map(({ carton, serial, inside }) =>
      inside
        ? `The carton ${carton} also holds ${serial}, and is ${step} whole.`
        : `${serial} was lost from the carton ${carton}. Unpack the carton, and pack the rest under a new seal.`,
    );
  if (faults.length > 0) throw conflict('carton_not_whole', faultList(faults));
}

export async function addCarton(change: Change, { seq, facts, count }: MovementRecord, readers: KnownReader[]) {
  const { carton: name, sealNumber } = facts;
  const merchant = readers[0]?.merchant;
  const batches = distinct(readers.map(({ batch }) => batch));
  await change.db.insert(CartonRecord, { name, state: 'packed', merchant, sealNumber, batches, packing: seq });
  change.record({ kind: 'carton.packed', merchant, detail: { name, sealNumber, count, movement: seq } });
}

const cartonEvents = { shipped: 'carton.shipped', unpacked: 'carton.unpacked', lost: 'carton.lost' };

/** Call it once the readers' whereabouts are saved. A carton is lost when every reader that was packed in it is. */
export async function updateCartons(change: Change, { seq, step, facts }: MovementRecord, readers: KnownReader[]) {
  if (step !== 'shipped' && step !== 'unpacked' && step !== 'lost') return;
  const { db } = change;
  const notLost = `
    SELECT FROM moved_readers m JOIN whereabouts w USING (serial) WHERE m.movement = $1 AND w.step <> 'lost' LIMIT 1`;
  const where = { name: AnyOf(distinct(readers.map(({ carton }) => carton))) };
  for (const { name, merchant, sealNumber, packing } of await db.find(CartonRecord, { where, order: { seq: 'ASC' } })) {
    if (step === 'lost' && (await select(db, notLost, [packing])).length > 0) continue;
    await db.update(CartonRecord, { name }, { state: step, ...(step === 'shipped' && { shipment: seq }) });
    change.record({ kind: cartonEvents[step], merchant, detail: { ...facts, name, sealNumber, movement: seq } });
  }
}
