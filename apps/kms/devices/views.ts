import { disposalWarning, type Device, type DeviceDetail, type Injection } from '#api';
import { counterOf, toHex, transactionsLeft, withCounter } from '#dukpt';
import type { Reader } from '../database/access.js';
import type { DeviceRecord } from '../database/entities/device.entity.js';
import { InjectionRecord } from '../database/entities/injection.entity.js';
import { KeyRecord } from '../database/entities/key.entity.js';
import { iso } from '../time.js';
import { fewTransactions, highestUsedKsn } from './counters.js';
import type { DeviceModel } from './device-model.js';

export function deviceView(record: DeviceRecord): Device {
  const { serial, model, merchant, state, reason, firmware, batch, hostKey, output } = record;
  const { profileName: name, profileVersion: version } = record;
  return {
    serial,
    model,
    merchant,
    state,
    reason,
    firmware,
    batch,
    hostKey,
    output,
    profile: name !== null && version !== null ? { name, version } : null,
    createdAt: record.createdAt.toISOString(),
    updatedAt: record.updatedAt.toISOString(),
  };
}

export async function deviceDetail(
  db: Reader,
  record: DeviceRecord,
  model: DeviceModel | undefined,
): Promise<DeviceDetail> {
  const injections = await db.find(InjectionRecord, {
    where: { device: record.serial },
    order: { slot: 'ASC', id: 'DESC' },
  });
  const slots: Injection[] = [];
  for (const injection of injections) {
    const { slot, key, kcv, state } = injection;
    slots.push({
      slot,
      key,
      kcv,
      state,
      initialKsn: toHex(injection.initialKsn),
      issuedAt: injection.issuedAt.toISOString(),
      provenAt: iso(injection.provenAt),
      supersededAt: iso(injection.supersededAt),
      transactionsLeft: transactionsLeft(await highestKsn(db, injection)),
    });
  }
  const warnings = slots
    .filter(
      ({ state, transactionsLeft: left }) => (state === 'proven' || state === 'exported') && left < fewTransactions,
    )
    .map(
      ({ slot, transactionsLeft: left }) => `Slot ${slot} has ${left} transactions left. Plan to re-key the reader.`,
    );
  warnings.push(...(model?.warnings(record) ?? []));

  const disposal = disposalWarning(record.model);
  if (disposal && record.state === 'retired') warnings.push(disposal);

  const loaded = Object.entries(record.loaded)
    .filter(([, { digest }]) => digest !== '')
    .map(([item, { evidence, at }]) => ({ item, evidence, at }))
    .sort((a, b) => a.at.localeCompare(b.at));
  const modelTitle = record.model === 'external' ? 'External: its initial key left in a key block' : model?.title;
  return {
    ...deviceView(record),
    modelTitle: modelTitle ?? record.model,
    slots,
    loaded,
    recorded: record.recorded,
    warnings,
  };
}

async function highestKsn(db: Reader, { key, initialKsn, lastCounter }: InjectionRecord): Promise<Buffer> {
  const used = await highestUsedKsn(db, (await db.findOneByOrFail(KeyRecord, { name: key })).id, initialKsn);
  return withCounter(initialKsn, Math.max(Number(lastCounter), used ? counterOf(used) : 0));
}
