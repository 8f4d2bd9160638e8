import { Controller } from '@nestjs/common';
import { searchEvents } from '../audit/reading.js';
import { Trail } from '../audit/trail.js';
import { Database } from '../database/database.js';
import { DeviceRecord } from '../database/entities/device.entity.js';
import { KeyRecord } from '../database/entities/key.entity.js';
import { given, paginate } from '../database/paging.js';
import type { Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { conflict, notFound } from '../problem.js';
import { DevicesService } from './devices.service.js';
import { devicesWithKey, lockDevice } from './queries.js';
import { deviceDetail, deviceView } from './views.js';

/** The merchant that a caller is confined to, unless it is staff. */
function scopeOf({ roles, merchant }: Caller): { merchant?: string } {
  const isStaff = roles.some((role) => role !== 'merchant' && role !== 'station');
  return isStaff ? {} : { merchant: merchant ?? '' };
}

@Controller()
export class DevicesController {
  constructor(
    private readonly database: Database,
    private readonly trail: Trail,
    private readonly changes: DevicesService,
  ) {}

  @Handles('listDevices')
  async list(@Input() input: In<'listDevices'>, @Who() caller: Caller): Out<'listDevices'> {
    const { db } = this.database;
    const { search, key, state, merchant, batch } = input;
    const held = key ? await db.findOneBy(KeyRecord, { name: key }) : null;
    // A key that does not exist is in no device. Refusing it would tell a merchant which names do.
    const query = held
      ? devicesWithKey(db, held, 'ever')
      : db.createQueryBuilder(DeviceRecord, 'device').where(key ? 'false' : 'true');
    for (const filter of [given({ state, merchant, batch }), scopeOf(caller)]) {
      if (Object.keys(filter).length > 0) query.andWhere(filter);
    }
    if (search) {
      query.andWhere('starts_with(upper(device.serial), upper(:search COLLATE "C"))', { search });
      // Capitals sort first, so a scan in the order of serials can start here.
      query.andWhere('device.serial >= upper(:search COLLATE "C")');
    }
    return paginate(query, 'serial', input, deviceView);
  }

  @Handles('getDevice')
  async get(@Input() { serial }: In<'getDevice'>, @Who() caller: Caller): Out<'getDevice'> {
    return deviceDetail(this.database.db, await this.visible(serial, caller));
  }

  @Handles('getTimeline')
  async timeline(@Input() { serial, show, ...paging }: In<'getTimeline'>, @Who() caller: Caller): Out<'getTimeline'> {
    await this.visible(serial, caller);
    return searchEvents(this.database.db, { device: serial, show, ...scopeOf(caller) }, paging);
  }

  @Handles('setDeviceState')
  setState(@Input() input: In<'setDeviceState'>, @Who() caller: Caller): Out<'setDeviceState'> {
    return this.changes.setState(caller, input);
  }

  @Handles('renewSession')
  renewSession(@Input() { serial }: In<'renewSession'>, @Who() caller: Caller): Out<'renewSession'> {
    return this.trail.change(caller, async (change) => {
      const device = await lockDevice(change.db, serial);
      if (!device.sessionIds)
        throw conflict('no_session_id', `${serial} has no session ID. Its profile must ask for one.`);
      await change.db.update(DeviceRecord, { serial }, { renewSession: true });
      change.record({ kind: 'device.session-renewal-asked', device: serial, merchant: device.merchant });
      return deviceView(device);
    });
  }

  @Handles('moveDevice')
  async move(@Input() input: In<'moveDevice'>, @Who() caller: Caller): Out<'moveDevice'> {
    return { approval: await this.changes.move(caller, input) };
  }

  /** Another merchant's device looks like an unknown one. */
  private async visible(serial: string, caller: Caller): Promise<DeviceRecord> {
    const device = await this.database.db.findOneBy(DeviceRecord, { serial, ...scopeOf(caller) });
    if (!device) throw notFound('device', serial);
    return device;
  }
}
