import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { searchEvents } from '../audit/search.js';
import type { ReadRepository } from '../database/access.js';
import { DeviceRecord } from '../database/entities/device.entity.js';
import { KeyRecord } from '../database/entities/key.entity.js';
import { given, paginate } from '../database/paging.js';
import type { Caller } from '../http/caller.js';
import type { In, Out } from '../http/routing.js';
import { notFound } from '../problem.js';
import { devicesWithKey } from './queries.js';
import { DeviceModels } from './device-model.js';
import { deviceDetail, deviceView } from './views.js';

/** The merchant that a caller is confined to, unless it is staff. */
function scopeOf({ roles, merchant }: Caller): { merchant?: string } {
  const isStaff = roles.some((role) => role !== 'merchant' && role !== 'station');
  return isStaff ? {} : { merchant: merchant ?? '' };
}

/** Reads devices. A merchant sees only its own. */
@Injectable()
export class DevicesService {
  constructor(
    @InjectRepository(DeviceRecord) private readonly devices: ReadRepository<DeviceRecord>,
    private readonly models: DeviceModels,
  ) {}

  async list(caller: Caller, input: In<'listDevices'>): Out<'listDevices'> {
    const db = this.devices.manager;
    const { search, key, state, merchant, batch } = input;
    const held = key ? await db.findOneBy(KeyRecord, { name: key }) : null;
    // A key that does not exist is in no device. Refusing it would tell a merchant which names do.
    const query = held
      ? devicesWithKey(db, held, 'ever')
      : this.devices.createQueryBuilder('device').where(key ? 'false' : 'true');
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

  async get(caller: Caller, { serial }: In<'getDevice'>): Out<'getDevice'> {
    const device = await this.visible(serial, caller);
    return deviceDetail(this.devices.manager, device, this.models.find(device.model));
  }

  async timeline(caller: Caller, { serial, show, ...paging }: In<'getTimeline'>): Out<'getTimeline'> {
    await this.visible(serial, caller);
    return searchEvents(this.devices.manager, { device: serial, show, ...scopeOf(caller) }, paging);
  }

  /** Another merchant's device looks like an unknown one. */
  private async visible(serial: string, caller: Caller): Promise<DeviceRecord> {
    const device = await this.devices.findOneBy({ serial, ...scopeOf(caller) });
    if (!device) throw notFound('device', serial);
    return device;
  }
}
