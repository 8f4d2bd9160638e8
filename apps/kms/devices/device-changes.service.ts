import { Injectable } from '@nestjs/common';
import { In as AnyOf } from 'typeorm';
import { allows, permissions, type Approval, type ApprovalAction, type DeviceState } from '#api';
import { ApprovalsService, type Ask } from '../approvals/approvals.service.js';
import { findWaiting } from '../approvals/waiting.js';
import type { Change } from '../audit/change.js';
import { Trail } from '../audit/trail.js';
import { DeviceRecord } from '../database/entities/device.entity.js';
import type { Caller } from '../http/caller.js';
import type { In, Out } from '../http/routing.js';
import { findMerchant } from '../merchants/merchants.js';
import { isOn } from '../policy/controls.js';
import { conflict, forbidden } from '../problem.js';
import { requireMovable } from './ksn-registry.js';
import { lockDevice } from './queries.js';
import { DeviceStates } from './states.js';
import { deviceView } from './views.js';

type StateChange = In<'setDeviceState'>;

const allowedFrom: Record<StateChange['action'], DeviceState[]> = {
  quarantine: ['provisioning', 'provisioned', 'failed'],
  release: ['quarantined'],
  retire: ['provisioning', 'provisioned', 'failed', 'quarantined'],
};

function requireState({ serial, state }: DeviceRecord, action: StateChange['action']): void {
  if (!allowedFrom[action].includes(state)) {
    throw conflict('wrong_device_state', `${serial} is ${state}, so it cannot be ${action}d.`);
  }
}

/** What people do to a device's record: quarantine, release, retire, move, and ask for a new session ID. */
@Injectable()
export class DeviceChangesService {
  private readonly askToMove: Ask<{ serial: string; from: string; merchant: string; reason: string }>;
  private readonly askToRelease: Ask<{ serial: string; quarantinedFor: string | null; reason: string }>;

  constructor(
    private readonly trail: Trail,
    private readonly states: DeviceStates,
    private readonly approvals: ApprovalsService,
  ) {
    // Its keys stay the old merchant's, so the new one decrypts only after a run under another BDK.
    this.askToMove = approvals.define(
      'device.move',
      'administrator',
      async (change, { serial, from, merchant, reason }) => {
        const device = await lockDevice(change.db, serial);
        if (device.merchant !== from) throw conflict('content_changed', `${serial} has moved since this request.`);
        await requireMovable(change.db, serial, merchant);
        await change.db.update(
          DeviceRecord,
          { serial },
          { merchant, run: null, formerHostKeys: [], sentRsa: false, updatedAt: new Date() },
        );
        change.record({ kind: 'device.moved', device: serial, detail: { from, to: merchant, reason } });
        change.invalidateCaches(`device ${device.serial}`);
      },
    );
    this.askToRelease = approvals.define('device.release', 'administrator', async (change, content, request) => {
      const device = await lockDevice(change.db, content.serial);
      requireState(device, 'release');
      await states.release(change, device, content.reason, { requestedBy: request.requestedBy });
      change.invalidateCaches(`device ${device.serial}`);
    });
  }

  setState(caller: Caller, { serial, action, reason }: StateChange): Out<'setDeviceState'> {
    if (action !== 'quarantine' && !allows(caller.roles, 'devices:write')) {
      throw forbidden(
        'forbidden',
        `To ${action} a device needs the role ${permissions['devices:write'].join(' or ')}.`,
      );
    }
    return this.trail.change(caller, async (change) => {
      let approval: Approval | null = null;
      if (action === 'release') approval = await this.release(change, serial, reason);
      else await this.takeOutOfService(change, serial, action, reason);
      return { ...deviceView(await lockDevice(change.db, serial)), approval };
    });
  }

  renewSession(caller: Caller, { serial }: In<'renewSession'>): Out<'renewSession'> {
    return this.trail.change(caller, async (change) => {
      const device = await lockDevice(change.db, serial);
      if (!device.sessionIds)
        throw conflict('no_session_id', `${serial} has no session ID. Its profile must ask for one.`);
      await change.db.update(DeviceRecord, { serial }, { renewSession: true });
      change.record({ kind: 'device.session-renewal-asked', device: serial, merchant: device.merchant });
      return deviceView(device);
    });
  }

  move(caller: Caller, { serial, merchant, reason }: In<'moveDevice'>): Out<'moveDevice'> {
    return this.trail.change(caller, async (change) => {
      const { merchant: from } = await lockDevice(change.db, serial);
      await findMerchant(change.db, merchant);
      await requireMovable(change.db, serial, merchant);
      const summary = `Move ${serial} from ${from} to ${merchant}`;
      return { approval: await this.askToMove(change, serial, summary, { serial, from, merchant, reason }) };
    });
  }

  /** Quarantines or retires devices that are not retired, and stops requests about them. The change must be `alone`. */
  async withdrawAll(change: Change, serials: string[], action: 'quarantine' | 'retire', reason: string): Promise<void> {
    if (serials.length === 0) return;
    const state = action === 'retire' ? 'retired' : 'quarantined';
    const requests = { action: AnyOf(['device.release', 'device.move']), subject: AnyOf(serials) };
    await this.approvals.withdraw(change, requests, `The device was ${state} after this was asked for.`);
    const devices = await change.db.find(DeviceRecord, {
      where: { serial: AnyOf(serials) },
      order: { serial: 'ASC' },
      lock: { mode: 'for_no_key_update' },
    });
    for (const device of devices) {
      if (device.state === state) continue;
      requireState(device, action);
      device.run = null;
      await this.states.set(change, device, state, reason);
    }
    change.invalidateCaches();
  }

  private async takeOutOfService(change: Change, serial: string, action: 'quarantine' | 'retire', reason: string) {
    const { db } = change;
    const state = action === 'retire' ? 'retired' : 'quarantined';
    const waiting = (await findWaiting(db, 'device.release', serial)) ?? (await findWaiting(db, 'device.move', serial));
    const why = `${serial} was ${state} after this was asked for.`;
    const device = await this.lockAndWithdraw(change, serial, ['device.release', 'device.move'], why);
    // A device in quarantine can be quarantined again, if that stops a request.
    if (!(waiting && device.state === 'quarantined')) requireState(device, action);
    device.run = null;
    await this.states.set(change, device, state, reason);
    change.invalidateCaches(`device ${device.serial}`);
  }

  /** Asking twice gives the request that already waits. */
  private async release(change: Change, serial: string, reason: string): Promise<Approval | null> {
    if (await isOn(change.db, 'two-person-release')) {
      const device = await lockDevice(change.db, serial);
      requireState(device, 'release');
      const waiting = await findWaiting(change.db, 'device.release', serial);
      if (waiting) return this.approvals.view(waiting);
      const content = { serial, quarantinedFor: device.reason, reason };
      return this.askToRelease(change, serial, `Release ${serial} from quarantine`, content);
    }
    const device = await this.lockAndWithdraw(change, serial, ['device.release'], `${serial} has been released.`);
    requireState(device, 'release');
    await this.states.release(change, device, reason);
    change.invalidateCaches(`device ${device.serial}`);
    return null;
  }

  /**
   * An approver locks the request and then the device, so this takes them in the same order. The second look finds a
   * request that was made while this waited for the device.
   */
  private async lockAndWithdraw(change: Change, serial: string, actions: ApprovalAction[], reason: string) {
    const withdraw = () => this.approvals.withdraw(change, { action: AnyOf(actions), subject: serial }, reason);
    await withdraw();
    const device = await lockDevice(change.db, serial);
    await withdraw();
    return device;
  }
}
