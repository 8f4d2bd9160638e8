import type { BatchRecord } from '../../database/entities/batch.entity.js';
import type { Row, Rows } from '../document.js';
import type { Snapshot } from '../snapshot.js';

export interface ProvisionedDevice {
  serial: string;
  model: string;
  /** In the order of the batch's columns. */
  values: string[];
  keys: { slot: number; ksn: string; kcv: string; bdk: string; bdkKcv: string }[];
}

/**
 * Rows for each device that a batch provisioned and that is still in service for the batch's merchant, in the manifest's
 * order, with the DUKPT keys that it holds now. `count` is of devices.
 */
export async function provisionedDevices(
  snapshot: Snapshot,
  { name, merchant, columns }: BatchRecord,
  rowsOf: (device: ProvisionedDevice) => Row[],
): Promise<Rows> {
  const { count, rows: devices } = await snapshot.rows(
    `SELECT l.serial, d.model,
            ARRAY(SELECT coalesce(l.values ->> c.name, '')
                  FROM unnest($3::text[]) WITH ORDINALITY c (name, place) ORDER BY place) AS "values",
            (SELECT coalesce(json_agg(json_build_object('slot', i.slot, 'ksn', upper(encode(i.initial_ksn, 'hex')),
                                                        'kcv', i.kcv, 'bdk', k.name, 'bdkKcv', k.kcv) ORDER BY i.slot), '[]')
             FROM injections i JOIN keys k ON k.name = i.key
             WHERE i.device = l.serial AND i.merchant = $2 AND i.state = 'proven') AS keys
     FROM batch_lines l JOIN devices d USING (serial)
     WHERE l.batch = $1 AND l.state = 'provisioned' AND d.state = 'provisioned' AND d.merchant = $2
     ORDER BY l.row`,
    [name, merchant, columns],
  );
  async function* rows() {
    for await (const device of devices) yield* rowsOf(device as unknown as ProvisionedDevice);
  }
  return { count, rows: rows() };
}
