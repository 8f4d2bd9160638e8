import { randomUUID } from 'node:crypto';
import type { EntityManager } from 'typeorm';
import { checkValue, initialKeyDeriver, toHex } from '#dukpt';
import type { EventInput } from '#kms/audit/change';
import { readHead } from '#kms/audit/reading';
import { system, Trail } from '#kms/audit/trail';
import { Custody } from '#kms/custody/custody';
import { Database } from '#kms/database/database';
import { InstallationRecord } from '#kms/database/entities/installation.entity';
import { KeyRecord } from '#kms/database/entities/key.entity';
import { authenticateAllRows } from '#kms/database/row-sweep';
import { encryptSessionIds } from '#kms/devices/session-ids';
import type { Actor } from '#kms/http/caller';
import { loadSettings } from '#kms/settings';
import { bdks, merchant, type Installation } from '../rig/installation.js';
import { Random } from '../rig/random.js';
import { ksnOf, serialOf, sessionIdOf } from './devices.js';

export interface Size {
  devices: number;
  events: number;
}

export const fleetBatch = 'fleet';
/** The device that has a third of all the decryptions. */
export const busyDevice = 0;
/** Events per signed commit, cycled through: from a single request to a busy service's group commit. */
const commitSizes = [1, 2, 4, 8, 16, 32, 32, 64, 128, 213];
const slots = Object.entries(bdks).map(([name, bdk], at) => ({ name, slot: at + 1, derive: initialKeyDeriver(bdk) }));

const useKsns = `
  INSERT INTO used_ksns (key_id, ksn, lap, swipe_digest, content)
  SELECT $1, decode(ksn, 'hex'), 1, decode(left(md5(ksn), 24), 'hex'), 0 FROM unnest($2::text[]) ksn ON CONFLICT DO NOTHING`;

/** Fills the records in bulk, with copies of one device that was really provisioned, and the trail through `Trail`. */
export async function seed({ env }: Installation, model: string, size: Size): Promise<void> {
  const settings = loadSettings(env);
  const database = await Database.open(settings);
  const { db } = database;
  const custody = await Custody.start(await db.findOneByOrFail(InstallationRecord, { environment: 'test' }), settings);
  database.authenticateRowsWith(custody.keyring.rowMac);
  try {
    for (let from = 0; from < size.devices; from += 5000) await copyDevices(db, custody, model, from, 5000);
    await db.transaction((tx) => authenticateAllRows(tx, custody.keyring.rowMac));
    await db.query(`UPDATE batch_lines SET state = 'provisioned', code = 'ok', tried_at = now() WHERE batch = $1`, [
      fleetBatch,
    ]);
    await db.query('UPDATE batches SET provisioned = listed WHERE name = $1', [fleetBatch]);

    const trail = new Trail(database, custody);
    const key = await db.findOneByOrFail(KeyRecord, { name: 'test-bdk' });
    const events = seedEvents(size.devices, key);
    for (let left = size.events - (await readHead(db)).seq, commit = 0; left > 0; commit++) {
      const count = Math.min(left, commitSizes[commit % commitSizes.length] ?? 1);
      await trail.change(system, async (change) => {
        for (let n = 0; n < count; n++) change.record(...events.next().value);
        await change.db.query(useKsns, [key.id, change.events.flatMap(([, { detail }]) => detail?.ksn ?? [])]);
      });
      left -= count;
    }
    // Autovacuum would already have done this in a database that grew over months.
    await db.query('VACUUM ANALYZE');
    await db.query('CHECKPOINT');
  } finally {
    await custody.close();
    await database.close();
  }
}

async function copyDevices(db: EntityManager, { keyring }: Custody, model: string, from: number, count: number) {
  const rows = Array.from({ length: count }, (_, at) => {
    const [serial, ksn] = [serialOf(from + at), ksnOf(from + at)];
    const sealed = encryptSessionIds(keyring, serial, [{ id: toHex(sessionIdOf(from + at)), acknowledged: true }]);
    const kcvs = slots.map(({ derive }) => checkValue(derive(ksn), 'tdes'));
    return { serial, ksn: `\\x${toHex(ksn)}`, sealed: `\\x${toHex(sealed)}`, kcvs };
  });
  await db.query(
    `WITH fleet AS (SELECT * FROM json_to_recordset($1) AS f(serial text, ksn bytea, sealed bytea, kcvs text[])),
     copied AS (
       INSERT INTO devices SELECT copy.* FROM devices d, fleet f,
         jsonb_populate_record(d, jsonb_build_object('serial', f.serial, 'session_ids', f.sealed, 'batch', $3::text)) copy
       WHERE d.serial = $2),
     claimed AS (INSERT INTO ksn_claims (initial_ksn, device) SELECT ksn, serial FROM fleet)
     INSERT INTO injections (device, merchant, slot, key, key_fingerprint, initial_ksn, kcv, state, proven_at)
     SELECT f.serial, merchant, slot, key, key_fingerprint, f.ksn, f.kcvs[slot], state, proven_at
     FROM fleet f, injections WHERE device = $2 ORDER BY f.serial, slot`,
    [JSON.stringify(rows), model, fleetBatch],
  );
}

/** Three events of provisioning for each device, then an endless series of decryptions. All their counters are even. */
function* seedEvents(devices: number, key: KeyRecord): Generator<[EventInput, Actor], never> {
  for (let at = 0; at < devices; at++) {
    const about = { device: serialOf(at), merchant, batch: fleetBatch };
    const detail = { slot: 1, initialKsn: toHex(ksnOf(at)), run: randomUUID() };
    const operator = { name: 'operator-a', station: 'station-a', requestId: randomUUID() };
    yield [{ kind: 'device.key-issued', ...about, key, detail }, operator];
    yield [{ kind: 'device.key-proven', ...about, key, detail }, operator];
    yield [{ kind: 'device.provisioned', ...about, detail: { from: 'provisioning', run: detail.run } }, operator];
  }
  const random = new Random('story');
  for (let n = 0; ; n++) {
    const at = n % 3 === 0 ? busyDevice : random.below(devices);
    const detail = { format: 'bezel5', ksn: toHex(ksnOf(at, random.counter(20) & ~1)), replay: false, revealed: true };
    const gateway = { name: 'gateway', requestId: randomUUID() };
    yield [{ kind: 'card.decrypted', device: serialOf(at), merchant, key, detail }, gateway];
  }
}
