/** From a request's serials, batch or cartons to the readers that it is about. */
import { In as AnyOf } from 'typeorm';
import { limits, type ShippingStep } from '#api';
import type { Reader } from '../database/access.js';
import { BatchRecord } from '../database/entities/batch.entity.js';
import { CartonRecord } from '../database/entities/carton.entity.js';
import { select } from '../database/select.js';
import { conflict, invalid, notFound, Problem } from '../problem.js';
import { faultList, findReaders, named, type KnownReader } from './readers.js';
import { gone, inWords, rules } from './steps.js';

export type Selection = { serials: string[] } | { batch: string } | { cartons: string[] };

interface Selected {
  serials: string[];
  warnings: string[];
}

export function requireFewEnough(count: number): void {
  if (count > limits.movedReaders) {
    throw new Problem(413, 'too_large', 'One request takes at most 10,000 readers. Give them in several lists.');
  }
}

export function requireEachOnce(serials: string[]): void {
  const seen = new Set<string>();
  const twice = new Set(serials.filter((serial) => seen.has(serial) || !seen.add(serial)));
  if (twice.size > 0) throw invalid('serial_repeated', faultList([...twice].map((it) => `${it} is given twice.`)));
}

export async function selectReaders(
  db: Reader,
  selection: Selection,
  step: ShippingStep,
): Promise<{ readers: KnownReader[]; warnings: string[] }> {
  const { serials, warnings } =
    'batch' in selection
      ? await ofBatch(db, selection.batch, step)
      : { serials: 'cartons' in selection ? await ofCartons(db, selection.cartons) : selection.serials, warnings: [] };
  requireFewEnough(serials.length);
  requireEachOnce(serials);
  const readers = await findReaders(db, serials);
  const found = new Set(readers.map(({ serial }) => serial));
  const unknown = serials.filter((serial) => !found.has(serial));
  if (unknown.length > 0) {
    const faults = unknown.map((serial) => `${serial} is not a device, and is on no batch's manifest.`);
    throw new Problem(404, 'unknown_reader', faultList(faults));
  }
  return { readers, warnings };
}

const linesByStep = `
  SELECT CASE WHEN l.answer = 'not-received' AND w.step IS NULL THEN l.answer ELSE w.step END AS step,
         count(*)::integer, (array_agg(serial ORDER BY serial))[:$3] AS serials
  FROM batch_lines l LEFT JOIN whereabouts w USING (serial)
  WHERE l.batch = $1 AND l.state <> 'unlisted' AND ($2 = 'listed' OR l.state = $2) GROUP BY 1 ORDER BY 1`;

async function ofBatch(db: Reader, name: string, step: ShippingStep): Promise<Selected> {
  const batch = await db.findOneBy(BatchRecord, { name });
  if (!batch) throw notFound('batch', name);
  if (batch.state === 'importing' || batch.state === 'rejected') {
    throw conflict('no_readers', `The batch ${name} is ${batch.state}, and lists no readers.`);
  }
  const { batchLines, past } = rules[step];
  type Group = { step: ShippingStep | null; count: number; serials: string[] };
  const groups = await select<Group>(db, linesByStep, [name, batchLines, limits.movedReaders]);
  const leftOut: (string | null)[] = [...past, ...gone, 'not-received'];
  const taken = groups.filter((group) => !leftOut.includes(group.step));
  const warnings = groups
    .filter((group) => leftOut.includes(group.step))
    .map(
      ({ step, count, serials }) => `Left out as ${step ? inWords(step) : 'in no carton'}: ${named(serials, count)}.`,
    );
  const unkeyed = batch.listed - batch.provisioned;
  if (batchLines === 'provisioned' && unkeyed > 0) {
    warnings.push(`Left out as not provisioned: ${unkeyed.toLocaleString('en-US')} of the batch's readers.`);
  }
  if (taken.length === 0) {
    throw conflict('no_readers', [`The batch ${name} has no reader to be ${inWords(step)}.`, ...warnings].join('\n'));
  }
  requireFewEnough(taken.reduce((sum, { count }) => sum + count, 0));
  return { serials: taken.flatMap(({ serials }) => serials), warnings };
}

async function ofCartons(db: Reader, names: string[]): Promise<string[]> {
  const cartons = await db.findBy(CartonRecord, { name: AnyOf(names) });
  const inside = await select<{ serial: string; carton: string }>(
    db,
    'SELECT serial, carton FROM whereabouts WHERE carton = ANY($1) LIMIT $2',
    [names, limits.movedReaders + 1],
  );
  requireFewEnough(inside.length);
  const filled = new Set(inside.map(({ carton }) => carton));
  for (const name of names) {
    const carton = cartons.find((it) => it.name === name);
    if (!carton) throw notFound('carton', name);
    if (!filled.has(name)) {
      throw conflict('no_readers', `The carton ${name} was ${carton.state}, and no reader is on record as in it now.`);
    }
  }
  return inside.map(({ serial }) => serial);
}
