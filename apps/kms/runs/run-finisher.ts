import { Injectable } from '@nestjs/common';
import type { RunResult, RunStep } from '#api';
import { lockBatch, recordLineAndCount } from '../batches/lines.js';
import { RunRecord } from '../database/entities/run.entity.js';
import { updateRow } from '../database/rows.js';
import { DeviceStates } from '../devices/states.js';
import { MetricsService } from '../metrics/metrics.service.js';
import { ProfileChecker } from '../profiles/profile-checker.js';
import { provenKeys } from './initial-keys.js';
import { Provisioners } from './provisioner.js';
import type { RunTransaction } from './run-transaction.js';
import { resultView } from './views.js';

/** Adds what the operator is shown of a reader that has passed. Call it before the device's record says that it has. */
async function withDevice({ change, run, device }: RunTransaction, result: RunResult): Promise<RunResult> {
  if (!device || result.outcome !== 'provisioned') return result;
  const alreadyDone = device.complete && (run.batch === null || device.batch === run.batch);
  const message = alreadyDone ? `${device.serial} was already done, and has been checked again.` : result.message;
  return { ...result, message, alreadyDone, keys: await provenKeys(change.db, device) };
}

/** Records how a run ended: on the run, its device, its batch and the trail. */
@Injectable()
export class RunFinisher {
  constructor(
    private readonly profiles: ProfileChecker,
    private readonly provisioners: Provisioners,
    private readonly states: DeviceStates,
    private readonly metrics: MetricsService,
  ) {}

  async finish(tx: RunTransaction, reached: RunResult): Promise<RunStep> {
    const { change, run } = tx;
    const batch = run.batch === null ? undefined : await lockBatch(change.db, run.batch);
    // A closed batch has been reconciled, and its figures must stay true.
    const tooLate = batch && batch.state !== 'open' && reached.outcome === 'provisioned';
    const result: RunResult = tooLate
      ? { ...reached, outcome: 'refused', code: 'batch_closed', message: `${batch.name} was closed during the run.` }
      : await withDevice(tx, reached);
    const { outcome, code } = result;
    const succeeded = code === 'ok';

    const unchanged = tx.device?.complete ?? true;
    if (tx.device) await this.updateDevice(tx, result);
    const totals =
      batch && run.serial !== null ? await recordLineAndCount(change.db, batch, run.serial, code, unchanged) : null;

    Object.assign(run, { result, progress: succeeded ? 1 : run.progress });
    const { id, serial, admitted, title, progress } = run;
    const ended = { serial, admitted, title, progress, result, journal: null, updatedAt: new Date() };
    change.pipeline(updateRow(change.db, RunRecord, { id }, ended));
    change.record({
      kind: `run.${succeeded ? 'finished' : outcome}`,
      outcome: succeeded ? 'ok' : outcome === 'refused' ? 'refused' : 'failed',
      device: serial,
      merchant: tx.merchant,
      batch: run.batch,
      detail: {
        run: id,
        code,
        step: succeeded ? undefined : title,
        findings: result.findings,
        alreadyDone: result.alreadyDone || undefined,
      },
    });
    change.onCommit.push(() => this.metrics.countRun(outcome, code));
    return resultView(run, totals);
  }

  private async updateDevice(tx: RunTransaction, { outcome, code, message }: RunResult): Promise<void> {
    const { change, run, ownDevice: device } = tx;
    const { request } = run;
    tx.update({ run: null });
    if (outcome === 'provisioned' && request.purpose === 'provision') {
      const profile = await this.profiles.load(change.db, request.profile);
      const fields = this.provisioners.get(profile.spec.model).deviceFields(profile);
      const { name: profileName, version: profileVersion } = request.profile;
      const reason = `${device.complete ? 'Verified against' : 'Provisioned with'} ${profileName} version ${profileVersion}.`;
      Object.assign(device, fields, { profileName, profileVersion, complete: true });
      device.batch = run.batch ?? device.batch;
      await this.states.set(change, device, 'provisioned', reason, { profile: request.profile, run: run.id });
    } else if (device.complete) {
      // The run changed nothing, so the reader is still what the record says.
      tx.save();
    } else {
      device.batch = run.batch ?? device.batch;
      await this.states.set(change, device, 'failed', message, { code, run: run.id });
    }
  }
}
