import { Injectable } from '@nestjs/common';
import { InjectEntityManager } from '@nestjs/typeorm';
import { Custody } from '../../custody/custody.js';
import type { Reader } from '../../database/access.js';
import { BatchLineRecord } from '../../database/entities/batch-line.entity.js';
import { BatchRecord } from '../../database/entities/batch.entity.js';
import { DeviceRecord } from '../../database/entities/device.entity.js';
import { findRow } from '../../database/rows.js';
import type { In, Out } from '../../http/routing.js';
import { conflict, notFound } from '../../problem.js';
import { provenKeys } from '../../runs/initial-keys.js';
import { zplOf } from '../formats/zpl.js';
import { environmentOf } from '../room.js';
import { labelOf } from './label.js';

/** One device's label, for a station to print as the reader passes. A batch's labels are a report. */
@Injectable()
export class LabelsService {
  constructor(
    @InjectEntityManager() private readonly db: Reader,
    private readonly custody: Custody,
  ) {}

  async label({ serial }: In<'getDeviceLabel'>): Out<'getDeviceLabel'> {
    const { db } = this;
    const device = await findRow(db, DeviceRecord, { serial });
    if (!device) throw notFound('device', serial);
    const { state, merchant } = device;
    if (state !== 'provisioned') throw conflict('nothing_to_label', `${serial} is ${state}, so it gets no label.`);

    const batch = device.batch === null ? null : await findRow(db, BatchRecord, { name: device.batch, merchant });
    const line = batch && (await findRow(db, BatchLineRecord, { batch: batch.name, serial }));
    const values = batch?.columns.map((column) => line?.values[column] ?? '') ?? [];
    const keys = await provenKeys(db, device);
    const label = labelOf({ serial, values, keys }, batch ?? { merchant }, environmentOf(this.custody.status()));
    return { serial, zpl: zplOf(label) };
  }
}
