import { Injectable } from '@nestjs/common';
import { limits, type MissingAnswer, type MissingReaders as Answer, type ShippingStep } from '#api';
import type { Change } from '../audit/change.js';
import type { Reader } from '../database/access.js';
import type { BatchRecord } from '../database/entities/batch.entity.js';
import { select } from '../database/select.js';
import type { Caller } from '../http/caller.js';
import { conflict, invalid } from '../problem.js';
import { MovementRecorder } from '../shipping/movement-recorder.js';
import { faultList } from '../shipping/readers.js';
import { requireEachOnce, requireFewEnough } from '../shipping/selection.js';
import { gone, inTheRoom, inWords, isGone } from '../shipping/steps.js';
import { missingStates } from './lines.js';

interface Line {
  serial: string;
  state: string;
  step: ShippingStep | null;
}

const missingLines = `
  SELECT serial, l.state, w.step FROM batch_lines l LEFT JOIN whereabouts w USING (serial)
  WHERE l.batch = $1 AND l.state = ANY($2)`;

/** Records what became of the readers that are missing from a batch. */
@Injectable()
export class MissingReaders {
  constructor(private readonly movements: MovementRecorder) {}

  /** The change must be `alone`. Gives what the answers did to readers' keys, in words. */
  async account(change: Change, caller: Caller, batch: BatchRecord, answers: Answer[]): Promise<string[]> {
    const { db } = change;
    const named = answers.flatMap(({ serials }) => serials ?? []);
    requireFewEnough(named.length);
    requireEachOnce(named);
    const [forTheRest, second] = answers.filter(({ serials }) => !serials);
    if (second) throw invalid('serials_required', 'Only one answer may leave out `serials` and stand for the rest.');

    const warnings: string[] = [];
    for (const answer of answers) {
      if (!answer.serials) continue;
      warnings.push(...(await this.record(change, caller, batch, answer, await linesOf(db, batch, answer.serials))));
    }
    // A reader that is already on record as gone needs no answer.
    await db.query(
      `UPDATE batch_lines l SET answer = w.step FROM whereabouts w
       WHERE l.batch = $1 AND l.state = ANY($2) AND l.answer IS NULL AND w.serial = l.serial AND w.step = ANY($3)`,
      [batch.name, missingStates, gone],
    );
    if (forTheRest) {
      const unanswered = `${missingLines} AND l.answer IS NULL ORDER BY serial LIMIT ${limits.movedReaders + 1}`;
      const rest = await select<Line>(db, unanswered, [batch.name, missingStates]);
      requireFewEnough(named.length + rest.length);
      warnings.push(...(await this.record(change, caller, batch, forTheRest, rest)));
    }
    return [...new Set(warnings)];
  }

  private async record(change: Change, caller: Caller, batch: BatchRecord, given: Answer, lines: Line[]) {
    const { answer, note, method, witness } = given;
    if (answer === 'other' && !note) throw invalid('fact_required', 'With the answer other, give a note.');
    if (answer !== 'destroyed' && (method ?? witness)) {
      throw invalid('unexpected_fact', 'Only the answer destroyed takes a method and a witness.');
    }
    const faults = lines.flatMap((line) => contradiction(line, answer) ?? []);
    if (faults.length > 0) throw conflict('answer_contradicted', faultList(faults));

    const { name, merchant } = batch;
    await change.db.query(
      'UPDATE batch_lines SET answer = $3, answer_note = $4 WHERE batch = $1 AND serial = ANY($2)',
      [name, lines.map(({ serial }) => serial), answer, note ?? null],
    );
    for (const { serial: device } of lines) {
      change.record({ kind: 'device.accounted-for', device, merchant, batch: name, detail: { answer, note } });
    }
    const serials = lines.filter(({ step }) => step !== answer).map(({ serial }) => serial);
    if (!isGone(answer) || serials.length === 0) return [];
    const facts = { note: note ?? `Missing from the batch ${name}`, method, witness };
    const move = { step: answer, selection: { serials }, facts };
    const { movement, effects } = await this.movements.record(change, caller, move);
    const certificate = `The destruction has the number ${movement.seq}, for its certificate.`;
    return answer === 'destroyed' ? [...effects.warnings, certificate] : effects.warnings;
  }
}

async function linesOf(db: Reader, { name }: BatchRecord, serials: string[]): Promise<Line[]> {
  const sql = `${missingLines} AND serial = ANY($3) ORDER BY serial`;
  const lines = await select<Line>(db, sql, [name, missingStates, serials]);
  const found = new Set(lines.map(({ serial }) => serial));
  const faults = serials
    .filter((serial) => !found.has(serial))
    .map((serial) => `${serial} is not missing from ${name}: it was provisioned, or is not on the manifest.`);
  if (faults.length > 0) throw conflict('not_missing', faultList(faults));
  return lines;
}

/** An answer that is a step of its own is checked as that step. */
function contradiction({ serial, state, step }: Line, answer: MissingAnswer): string | undefined {
  const isHere = inTheRoom.includes(step) || step === 'packed';
  if (answer === 'not-received' && state === 'failed') return `${serial} was plugged into a station, so it did arrive.`;
  if (answer === 'not-received' && step && isHere) return `${serial} is on record as ${step}, so it did arrive.`;
  if (answer === 'kept' && step && !isHere)
    return `${serial} is on record as ${inWords(step)}, so it is not in the room.`;
  return undefined;
}
