import { Injectable } from '@nestjs/common';
import type { RunResult, RunStep } from '#api';
import { lockBatch, recordAttempt } from '../batches/lines.js';
import { RunRecord } from '../database/entities/run.entity.js';
import { updateRow } from '../database/rows.js';
import { DeviceStates } from '../devices/states.js';
import { MetricsService } from '../metrics/metrics.service.js';
import { ProfilesService } from '../profiles/profiles.service.js';
import type { Desk } from './ledger/desk.js';
import { stepView } from './wire.js';

/** Writes down how a run ended: on the run, its device, its batch and the trail. */
@Injectable()
export class Endings {
  constructor(
    private readonly profiles: ProfilesService,
    private readonly states: DeviceStates,
    private readonly metrics: MetricsService,
  ) {}

  async end(desk: Desk, reached: RunResult): Promise<RunStep> {
    const { change, run } = desk;
    const batch = run.batch === null ? undefined : await lockBatch(change.db, run.batch);
    // A closed batch has been reconciled, and its figures must stay true.
    const tooLate = batch && batch.state !== 'open' && reached.outcome === 'provisioned';
    const result: RunResult = tooLate
      ? { ...reached, outcome: 'refused', code: 'batch_closed', message: `${batch.name} was closed during the run.` }
      : reached;
    const { outcome, code } = result;
    const succeeded = code === 'ok';

    const kept = desk.device?.complete ?? true;
    if (desk.device) await this.settleDevice(desk, result);
    const totals = batch && run.serial !== null ? await recordAttempt(change.db, batch, run.serial, code, kept) : null;

    Object.assign(run, { result, progress: succeeded ? 1 : run.progress });
    const { id, serial, admitted, title, progress } = run;
    const ended = { serial, admitted, title, progress, result, journal: null, updatedAt: new Date() };
    change.pipeline(updateRow(change.db, RunRecord, { id }, ended));
    change.record({
      kind: `run.${succeeded ? 'finished' : outcome}`,
      outcome: succeeded ? 'ok' : outcome === 'refused' ? 'refused' : 'failed',
      device: serial,
      merchant: desk.merchant,
      batch: run.batch,
      detail: { run: id, code, step: succeeded ? undefined : title, findings: result.findings },
    });
    change.onCommit.push(() => this.metrics.countRun(outcome, code));
    return stepView(run, undefined, totals);
  }

  private async settleDevice(desk: Desk, { outcome, code, message }: RunResult): Promise<void> {
    const { change, run, own: device } = desk;
    const { request } = run;
    desk.update({ run: null });
    if (outcome === 'provisioned' && request.purpose === 'provision') {
      const { spec, dialect } = await this.profiles.target(change.db, request.profile);
      const { name: profileName, version: profileVersion } = request.profile;
      const reason = `${device.complete ? 'Verified against' : 'Provisioned with'} ${profileName} version ${profileVersion}.`;
      Object.assign(device, { profileName, profileVersion, dialect, output: spec.output, complete: true });
      device.batch = run.batch ?? device.batch;
      device.sentRsa ||= spec.output === 'rsa';
      if (!spec.sessionId) device.sessionIds = null;
      await this.states.set(change, device, 'provisioned', reason, { profile: request.profile, run: run.id });
    } else if (device.complete) {
      // The run changed nothing, so the reader is still what the record says.
      desk.save();
    } else {
      device.batch = run.batch ?? device.batch;
      await this.states.set(change, device, 'failed', message, { code, run: run.id });
    }
  }
}
