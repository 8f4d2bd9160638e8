import type { KeyType } from '#api';
import type { Reader, SelectQuery } from '../database/access.js';
import { DeviceRecord } from '../database/entities/device.entity.js';
import { findRow } from '../database/rows.js';
import { notFound } from '../problem.js';

export async function lockDevice(db: Reader, serial: string): Promise<DeviceRecord> {
  const device = await findRow(db, DeviceRecord, { serial }, 'FOR NO KEY UPDATE');
  if (!device) throw notFound('device', serial);
  return device;
}

/** How many devices a query finds, and the first 500 of them. */
export async function firstSerials(query: SelectQuery<DeviceRecord>) {
  const [devices, count] = await query.orderBy('device.serial').limit(500).getManyAndCount();
  return { count, serials: devices.map(({ serial }) => serial) };
}

/**
 * Devices that trust a key, hold it, or hold a key derived from it: `now`, leaving out retired devices and replaced
 * keys, or `ever`. Only the places for a key of its type are searched, and those have indexes.
 */
export function devicesWithKey(
  db: Reader,
  { name: key, type }: { name: string; type: KeyType },
  when: 'now' | 'ever',
): SelectQuery<DeviceRecord> {
  const current = when === 'now' ? `AND i.state IN ('issued', 'proven', 'exported')` : '';
  const former = `device.former_host_keys <> '[]'
    AND device.former_host_keys @> jsonb_build_array(jsonb_build_object('name', CAST(:key AS text)))`;
  const places = {
    bdk: [`EXISTS (SELECT FROM injections i WHERE i.key = :key AND i.device = device.serial ${current})`],
    host: ['device.host_key = :key', 'device.pending_host_key = :key', ...(when === 'ever' ? [former] : [])],
    wallet: [`device.loaded #> '{wallet,keys}' @> to_jsonb(CAST(:key AS text))`],
  };
  const holds = Object.entries(places).find(([family]) => type.startsWith(family))?.[1] ?? ['false'];
  const query = db.createQueryBuilder(DeviceRecord, 'device').where(`(${holds.join(' OR ')})`, { key });
  return when === 'now' ? query.andWhere(`device.state <> 'retired'`) : query;
}
