import { Injectable } from '@nestjs/common';
import { allows, disposalWarning, type MovementEffects, type ShippingStep, type StepFacts } from '#api';
import type { Change } from '../audit/change.js';
import type { Reader } from '../database/access.js';
import { MovementRecord } from '../database/entities/movement.entity.js';
import { insertRow } from '../database/rows.js';
import { lockName } from '../database/statements.js';
import { DeviceChangesService } from '../devices/device-changes.service.js';
import type { Caller } from '../http/caller.js';
import { conflict, forbidden } from '../problem.js';
import { WebhooksService } from '../webhooks/webhooks.service.js';
import { addCarton, checkCartons, updateCartons } from './cartons.js';
import { faultList, named, type KnownReader } from './readers.js';
import { selectReaders, type Selection } from './selection.js';
import { checkFacts, faultOf, inWords, rules, withdrawalFor } from './steps.js';

export interface Move {
  step: ShippingStep;
  selection: Selection;
  facts: StepFacts;
}

const addReaders = `
  INSERT INTO moved_readers (movement, serial, merchant, batch, model, keys)
  SELECT $1, r.* FROM json_to_recordset($2) AS r(serial text, merchant text, batch text, model text, keys jsonb)`;

const saveWhereabouts = `
  INSERT INTO whereabouts AS w (serial, step, since, carton, seal_broken, merchant, batch)
  SELECT serial, $2, now(), $3, coalesce($4::boolean, false), merchant, batch FROM moved_readers WHERE movement = $1
  ON CONFLICT (serial) DO UPDATE
  SET step = excluded.step, since = excluded.since, merchant = excluded.merchant, batch = excluded.batch,
      carton = CASE WHEN excluded.step = 'shipped' THEN w.carton ELSE excluded.carton END,
      seal_broken = coalesce($4::boolean, w.seal_broken)`;

/** Checks a step for every reader, and records it for all of them or none. */
@Injectable()
export class MovementRecorder {
  constructor(
    private readonly devices: DeviceChangesService,
    private readonly webhooks: WebhooksService,
  ) {}

  async check(db: Reader, caller: Caller, { step, selection, facts }: Move) {
    checkFacts(step, facts, caller.name);
    const { readers, warnings } = await selectReaders(db, selection, step);
    const faults = readers.flatMap((reader) => faultOf(reader, step) ?? []);
    if (faults.length > 0) throw conflict('wrong_step', faultList(faults));
    await checkCartons(db, step, facts, readers);
    const effects = effectsOf(step, facts, readers);
    if (!allows(caller.roles, 'devices:write')) refuseAdministratorsWork(facts, readers, effects);
    return { readers, effects: { ...effects, warnings: [...warnings, ...effects.warnings] } };
  }

  /** The change must be `alone` if the step withdraws readers, so that no run admits one of them meanwhile. */
  async record(change: Change, caller: Caller, move: Move) {
    const { db } = change;
    const { step, facts } = move;
    // One movement at a time: a reader with no step yet has no row to lock.
    await lockName(db, 'movements');
    const { readers, effects } = await this.check(db, caller, move);

    const recorded = { step, facts, count: readers.length, recordedBy: caller.name };
    const movement = await insertRow(db, MovementRecord, recorded);
    await db.query(addReaders, [movement.seq, JSON.stringify(readers)]);
    if (step === 'packed') await addCarton(change, movement, readers);
    const sealBroken = facts.seal ? facts.seal === 'broken' : null;
    await db.query(saveWhereabouts, [movement.seq, step, facts.carton ?? null, sealBroken]);
    await updateCartons(change, movement, readers);

    for (const { serial: device, merchant, batch, step: from, carton } of readers) {
      const detail = { ...(carton && { carton }), ...facts, from, movement: movement.seq };
      await this.webhooks.announce(change, { kind: rules[step].event, device, merchant, batch, detail });
    }
    const cause = facts.seal ? 'Its seal was broken' : `Recorded as ${inWords(step)}`;
    const reason = facts.note ? `${cause}: ${facts.note}` : cause;
    // Those already in quarantine are included, to stop any request for their release.
    const inService = readers.filter(({ state }) => state !== null && state !== 'retired').map(({ serial }) => serial);
    const action = withdrawalFor(step, facts);
    if (action) await this.devices.withdrawAll(change, inService, action, reason);
    return { movement, effects };
  }
}

function effectsOf(step: ShippingStep, facts: StepFacts, readers: KnownReader[]): MovementEffects {
  const action = withdrawalFor(step, facts);
  const which = (fits: (reader: KnownReader) => boolean) => readers.filter(fits).map(({ serial }) => serial);
  const inService = ({ state }: KnownReader) => state !== null && state !== 'retired';
  const quarantined = which((it) => action === 'quarantine' && inService(it) && it.state !== 'quarantined');
  const retired = which((it) => action === 'retire' && inService(it));
  const findings: [string, string[]][] = [
    ['Quarantined, so their swipes are refused until an administrator releases them', quarantined],
    ['Retired, so their swipes are refused for good', retired],
    [
      'Stations refuse these until an administrator inspects them and records them as received',
      which(({ state }) => facts.seal === 'broken' && state === null),
    ],
    [
      'Still in quarantine until an administrator releases them',
      which(({ state }) => facts.seal === 'intact' && state === 'quarantined'),
    ],
    [
      'Their keys still work, until they are re-keyed, quarantined or retired',
      which(({ state }) => step === 'returned' && !action && state === 'provisioned'),
    ],
  ];
  const warnings = findings.flatMap(([text, serials]) => (serials.length > 0 ? `${text}: ${named(serials)}.` : []));
  if (step === 'returned' || step === 'sent-back' || step === 'lost') {
    warnings.push(...new Set(readers.flatMap(({ model }) => disposalWarning(model ?? '') ?? [])));
  }
  return { serials: which(() => true), quarantined, retired, warnings };
}

function refuseAdministratorsWork({ seal }: StepFacts, readers: KnownReader[], { retired }: MovementEffects): void {
  if (retired.length > 0) {
    const message = `Destruction retires a device, which needs the role administrator. Devices: ${named(retired)}.`;
    throw forbidden('forbidden', message);
  }
  const cleared = readers.filter(({ sealBroken, state }) => seal === 'intact' && sealBroken && state === null);
  if (cleared.length > 0) {
    const serials = named(cleared.map(({ serial }) => serial));
    throw forbidden('forbidden', `Only an administrator may pass a seal that was found broken: ${serials}.`);
  }
}
