import pg from 'pg';
import { Not } from 'typeorm';
import { revokeTokens } from '../access/tokens.js';
import type { Change } from '../audit/change.js';
import { system, Trail } from '../audit/trail.js';
import { endWhatWasUnderWay } from '../backup/after-restore.js';
import type { Custody } from '../custody/custody.js';
import { Keyring } from '../custody/keyring.js';
import type { LoginOptions } from '../custody/pkcs11/token.js';
import type { Database } from '../database/database.js';
import { InstallationRecord } from '../database/entities/installation.entity.js';
import { policyId, PolicyRecord } from '../database/entities/policy.entity.js';
import { UserRecord } from '../database/entities/user.entity.js';
import { authenticateAllRows } from '../database/row-sweep.js';
import { conflict, unavailable } from '../problem.js';
import { minute, second } from '../time.js';

const upgradeEvent = 'installation.rows-authenticated';
const loginLock = 0x4b52_0113;

/**
 * Replicas that start together with a wrong PIN would all find the token's count at zero, and lock it between them. So
 * they log in one at a time. The lock has its own connection, as the pool's may all be waiting for the token.
 */
export const loggingInByTurns = ({ url }: Database): LoginOptions => ({
  async inTurn(login) {
    const client = new pg.Client({
      connectionString: url,
      connectionTimeoutMillis: 10 * second,
      query_timeout: minute,
    });
    client.on('error', () => undefined);
    try {
      await client
        .connect()
        .then(() => client.query('SELECT pg_advisory_lock($1)', [loginLock]))
        .catch(() => {
          throw unavailable('database_unavailable', 'The database gave this process no turn to log in to the token.');
        });
      await login();
    } finally {
      await client.end();
    }
  },
});

/** The work that an upgrade or a restore must leave until the keyring is open. It is done before anything is served. */
export async function prepareToServe(database: Database, custody: Custody, byToken = false): Promise<void> {
  database.authenticateRowsWith((text) => custody.keyring.rowMac(text));
  await new Trail(database, custody).change(system, async (change) => {
    const { db } = change;
    // Replicas that open together take turns here, and the later one finds the work done.
    const installation = await db
      .createQueryBuilder(InstallationRecord, 'i')
      .setLock('pessimistic_write')
      .getOneOrFail();
    const stored = await Keyring.open(custody.backend, installation);
    if (!stored) throw conflict('wrong_master_key', 'The master key has been replaced. Use the new shares.');
    if (!stored.rowsAuthenticated) await authenticateExistingRows(change, custody, installation);
    if (installation.restored) await endWhatWasUnderWay(change);
    if (!byToken) return;
    if (!installation.autoUnseal?.wrapped) throw unavailable('sealed', 'Automatic unsealing has just been stopped.');
    change.record({ kind: 'custody.unsealed', detail: { token: installation.autoUnseal.token } });
  });
}

/** Takes the rows of release 0.1.0 as they stand. The keyring then says so, where the database cannot undo it. */
async function authenticateExistingRows(change: Change, custody: Custody, installation: InstallationRecord) {
  const { db } = change;
  const { keyring, backend } = custody;
  if ((await db.query<unknown[]>('SELECT FROM audit_events WHERE kind = $1 LIMIT 1', [upgradeEvent])).length > 0) {
    throw conflict(
      'keyring_rolled_back',
      'The stored keyring is from before the upgrade, and the trail is from after it. Someone has written to the ' +
        'database. Restore a backup.',
    );
  }
  await db.upsert(PolicyRecord, { id: policyId, controls: [] }, ['id']);
  const rows = await authenticateAllRows(db, keyring.rowMac);
  const wrappedSecrets = await keyring.wrap(backend, installation);
  await db.update(InstallationRecord, { id: installation.id }, { wrappedSecrets });
  change.record({ kind: upgradeEvent, detail: { rows } });
  // Release 0.1.0 let a request that was under way make a token after its owner had been disabled or reset.
  for (const { name } of custody.production ? await db.findBy(UserRecord, { state: Not('active' as const) }) : []) {
    for (const token of await revokeTokens(change, { owner: name })) {
      change.record({ kind: 'token.revoked', merchant: token.merchant, detail: { token: token.id, name: token.name } });
    }
  }
}
