import { Injectable } from '@nestjs/common';
import type { Change } from '../audit/change.js';
import type { Backend } from '../custody/backend.js';
import { Custody } from '../custody/custody.js';
import { KeyStore } from '../custody/key-store.js';
import { Keyring } from '../custody/keyring.js';
import { Pkcs11Backend } from '../custody/pkcs11/backend.js';
import type { Transaction } from '../database/access.js';
import { macOf, rowRules } from '../database/authenticated-row.js';
import { InstallationRecord, type ShareDigests } from '../database/entities/installation.entity.js';
import { authenticateAllRows } from '../database/row-sweep.js';
import { selection } from '../database/rows.js';
import { conflict, unavailable } from '../problem.js';
import { second } from '../time.js';
import { keyedColumns, type KeyRotation, type StoredRow } from './keyed-columns.js';

const rowsAtOnce = 1000;

/** Moves everything that is stored to a new master key and a new keyring. The caller checks that this is allowed. */
@Injectable()
export class RekeyingService {
  constructor(
    private readonly custody: Custody,
    private readonly store: KeyStore,
  ) {}

  /**
   * Makes this the last step of the change, which must be exclusive. The trail then hands the audit key over. This
   * replica carries on under the new keys, and the others seal. A token as `backend` becomes the custody.
   * `backend` is closed if the change fails.
   */
  moveTo(change: Change, backend: Backend, shares: ShareDigests | null): void {
    if (!change.options.exclusive) throw new Error('Only an exclusive change may replace the keyring.');
    change.onRollback.push(() => backend.close());
    change.invalidateCaches();
    change.rekey = async () => {
      const { db } = change;
      const previous = this.custody.keyring;
      const next = previous.successor();
      const installation = await db
        .createQueryBuilder(InstallationRecord, 'i')
        .setLock('pessimistic_write')
        .getOneOrFail();
      this.custody.requireNotSealedSince(installation);
      // The new keyring is bound to what this row says, so the present one must vouch for it.
      if (!(await Keyring.open(this.custody.backend, installation))) {
        throw conflict('record_altered', "The installation's record was altered in the database. Nothing was changed.");
      }
      const toToken = backend instanceof Pkcs11Backend;
      const custody = toToken ? { custody: 'pkcs11' as const } : {};
      const { masterGeneration, autoUnseal } = installation;
      const replaced = {
        ...custody,
        wrappedSecrets: await next.wrap(backend, { ...installation, ...custody }),
        shares,
        masterGeneration: masterGeneration + 1,
        autoUnseal: autoUnseal && !toToken ? { ...autoUnseal, wrapped: null } : null,
      };
      // This comes first: the trigger on injections lets fingerprints change only after it.
      await db.update(InstallationRecord, { id: installation.id }, replaced);

      const unreadable: Record<string, number> = {};
      for (const table of Object.keys(keyedColumns)) {
        const left = await renewTable(db, table, { previous, next, backend, store: this.store });
        if (left > 0) unreadable[table] = left;
      }
      if (!(await Keyring.open(backend, { ...installation, ...replaced }))) {
        throw unavailable('hsm_unavailable', 'The new master key does not open what it stored. Nothing was changed.');
      }
      const rows = await authenticateAllRows(db, next.rowMac, previous.rowMac);
      change.record({ kind: 'custody.keyring-replaced', detail: { rows, unreadable } });

      const current = await db.findOneByOrFail(InstallationRecord, { id: installation.id });
      change.onCommit.unshift(() => this.custody.adopt(current, backend, next));
      return next;
    };
  }
}

/**
 * Renews a table's keyed columns, and says how many values did not decrypt and were left. Where the row's MAC covers
 * them, a valid MAC is made again under the previous key, for the sweep that follows. A wrong one stays wrong.
 */
async function renewTable(db: Transaction, tableName: string, keys: KeyRotation): Promise<number> {
  const table = db.dataSource.getMetadata(tableName);
  const columns = table.columns.flatMap(({ databaseName, propertyName }) => {
    const renew = keyedColumns[tableName]?.[databaseName];
    return renew ? [{ databaseName, propertyName, renew }] : [];
  });
  const rule = rowRules.get(table.target);
  const covering = columns.some(({ propertyName }) => rule?.fields.includes(propertyName)) ? rule : undefined;
  const written = [...columns.map(({ databaseName }) => databaseName), ...(covering ? ['mac'] : [])];
  const update = `
    UPDATE ${tableName} t SET ${written.map((name) => `${name} = n.${name}`).join()}
    FROM unnest($1::tid[], ${written.map((_, at) => `$${at + 2}::bytea[]`).join()}) n (place, ${written.join()})
    WHERE t.ctid = ANY($1) AND t.ctid = n.place`;

  // The lock keeps rows where the cursor saw them. A cursor does not see what its own transaction changes later.
  await db.query(`
    LOCK ${tableName} IN SHARE ROW EXCLUSIVE MODE;
    DECLARE renewal NO SCROLL CURSOR FOR SELECT ctid::text, ${selection(table)} FROM ${tableName}
    WHERE ${columns.map(({ databaseName }) => `${databaseName} IS NOT NULL`).join(' OR ')}`);
  let unreadable = 0;
  let heardAt = Date.now();
  for (let rows: StoredRow[]; (rows = await db.query(`FETCH ${rowsAtOnce} FROM renewal`)).length > 0;) {
    for (const row of rows) {
      // A token can take seconds over each key, and PostgreSQL ends a transaction that stays idle.
      if (Date.now() - heardAt > second) heardAt = await db.query('SELECT').then(Date.now);
      const valid = covering && Buffer.isBuffer(row.mac) && row.mac.equals(macOf(keys.previous.rowMac, covering, row));
      for (const { propertyName, renew } of columns) {
        const value = row[propertyName];
        if (!Buffer.isBuffer(value)) continue;
        const renewed = await renew(value, row, keys);
        if (renewed) row[propertyName] = renewed;
        else unreadable++;
      }
      if (valid) row.mac = macOf(keys.previous.rowMac, covering, row);
    }
    const properties = ['ctid', ...columns.map(({ propertyName }) => propertyName), ...(covering ? ['mac'] : [])];
    await db.query(
      update,
      properties.map((property) => rows.map((row) => row[property])),
    );
  }
  await db.query('CLOSE renewal');
  return unreadable;
}
