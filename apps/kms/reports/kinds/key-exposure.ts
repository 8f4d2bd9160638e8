import { KeyRecord } from '../../database/entities/key.entity.js';
import { devicesWithKey } from '../../devices/queries.js';
import { notFound } from '../../problem.js';
import { appendix, column, fact, listed, type Content } from '../document.js';
import type { Snapshot } from '../snapshot.js';
import { trailEvents } from '../trail.js';
import { eventsTable, howToCheck } from './events.js';
import { keyExports } from './key-exports.js';

export async function keyExposure(snapshot: Snapshot, name: string): Promise<Content> {
  const { db } = snapshot;
  const key = await db.findOneBy(KeyRecord, { name });
  if (!key) throw notFound('key', name);

  // Each of these has the key's name as $1. Only the trail remembers a wallet key that has been replaced.
  const holders = (when: 'now' | 'ever') =>
    devicesWithKey(db, key, when).select('device.serial', 'serial').getQueryAndParameters()[0];
  const affected = `
    (${holders('ever')} UNION SELECT device FROM ${trailEvents} e
      WHERE key = $1 AND kind IN ('device.wallet-key-sent', 'device.host-key-sent', 'device.host-key-proven')) ever
    JOIN devices d USING (serial) LEFT JOIN (${holders('now')}) present ON present.serial = d.serial`;
  const merchants = await db.query<{ merchant: string; now: number; formerly: number }[]>(
    `SELECT merchant, count(present.serial)::integer AS now, (count(*) - count(present.serial))::integer AS formerly
     FROM ${affected} GROUP BY merchant ORDER BY merchant`,
    [name],
  );
  const total = (when: 'now' | 'formerly') => merchants.reduce((sum, merchant) => sum + merchant[when], 0);

  return {
    title: 'Devices affected by a key',
    facts: [
      fact('key', 'Key', name),
      fact('type', 'Type', key.type),
      fact('kcv', "Key's check value", key.kcv),
      fact('state', 'State', key.state),
      fact('exportable', 'Exportable', key.exportable),
      fact('exports', 'Times exported', (await keyExports(snapshot)).get(name)?.exports ?? 0),
      fact('now', 'Devices that use it now', total('now')),
      fact('formerly', 'Devices that once did', total('formerly')),
      fact('grantedTo', 'Also granted to', [...new Set(key.grants.map(({ merchant }) => merchant))]),
    ],
    tables: [
      {
        name: 'merchants',
        title: 'By merchant',
        empty: 'No merchant has a device with this key.',
        columns: [
          column('merchant', 'Merchant', 4),
          column('now', 'Use it now', 1, 'amount'),
          column('formerly', 'Once did', 1, 'amount'),
        ],
        ...listed(merchants),
      },
      {
        name: 'devices',
        title: 'Devices',
        empty: 'No device on record has held this key, or a key derived from it.',
        columns: [
          column('serial', 'Serial', 190),
          column('merchant', 'Merchant', 190),
          column('state', 'State', 70),
          column('batch', 'Batch', 100),
          column('now', 'Uses it now', 60),
          column('initialKsns', 'Initial KSN', 160, 'hex'),
        ],
        ...(await snapshot.rows(
          `SELECT d.serial, merchant, state, batch, present.serial IS NOT NULL AS now,
                  ARRAY(SELECT upper(encode(initial_ksn, 'hex')) FROM injections
                        WHERE key = $1 AND device = d.serial ORDER BY id) AS "initialKsns"
           FROM ${affected} ORDER BY present.serial IS NULL, d.serial`,
          [name],
        )),
      },
      appendix(await eventsTable(snapshot, `key = $1 AND kind LIKE 'key.%'`, [name])),
    ],
    notes: [
      'If the key is compromised, every device that uses it now needs another key. What a device sent while it held ' +
        'the key is exposed too, even if the device has since been re-keyed or retired.',
      'A merchant to whom the key is granted may have devices that were keyed elsewhere. Those are not on record here.',
      ...(key.type.startsWith('kek-')
        ? ['No device holds a key-encrypting key. Each key that travelled under it is exposed, and has its own report.']
        : []),
      howToCheck,
    ],
  };
}
