import { Injectable } from '@nestjs/common';
import type { DeviceState } from '#api';
import type { Change } from '../audit/change.js';
import { DeviceRecord } from '../database/entities/device.entity.js';
import { updateRow } from '../database/rows.js';
import { WebhooksService } from '../webhooks/webhooks.service.js';

@Injectable()
export class DeviceStates {
  constructor(private readonly webhooks: WebhooksService) {}

  /** Every change of state has a reason, an event and a webhook. Saves the device. */
  set(change: Change, device: DeviceRecord, state: DeviceState, reason: string, detail = {}): Promise<void> {
    return this.save(change, device, `device.${state}`, state, reason, detail);
  }

  /** Only a run can prove a reader, so one that was not provisioned when it was quarantined is released as failed. */
  release(change: Change, device: DeviceRecord, reason: string, detail = {}): Promise<void> {
    const state = device.complete ? 'provisioned' : 'failed';
    return this.save(change, device, 'device.released', state, reason, { state, ...detail });
  }

  private async save(
    change: Change,
    device: DeviceRecord,
    kind: string,
    state: DeviceState,
    reason: string,
    detail: object,
  ) {
    const { serial, merchant, batch, state: from } = device;
    Object.assign(device, { state, reason, updatedAt: new Date() });
    change.pipeline(updateRow(change.db, DeviceRecord, { serial }, device));
    await this.webhooks.announce(change, {
      kind,
      outcome: kind === 'device.failed' ? 'failed' : 'ok',
      device: serial,
      merchant,
      batch,
      detail: { from, reason, ...detail },
    });
  }
}
