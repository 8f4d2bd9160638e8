import { createHash } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { readHead } from '../audit/reading.js';
import { Trail } from '../audit/trail.js';
import { Custody } from '../custody/custody.js';
import { Database } from '../database/database.js';
import type { KeyRecord } from '../database/entities/key.entity.js';
import { longWorkAtOnce } from '../database/long-work.js';
import type { Actor } from '../http/caller.js';
import { approvedHostKeys, copiesAfterRestore, recordCopy } from '../keys/host-key-copies.js';
import { Problem } from '../problem.js';
import { dataFiles, readDataFile } from '../settings/data-folder.js';
import { Settings } from '../settings/settings.js';
import { encryption } from './encryption.js';
import { backedUpTables, backupFormat, type Header } from './format.js';

/** Rows of these tables can hold whole files, so they go one to a line. */
const wideTables = ['approvals', 'batches', 'ca_key_sets', 'profiles'];

/** An open rotation holds the new shares under the old keys, so a backup of it would let the old shares open the new. */
const leftOut: Record<string, string> = { ceremonies: `kind = 'master-key' AND components IS NOT NULL` };

/** What a snapshot turned out to hold. */
interface Contents {
  events?: number;
  hostKeys: KeyRecord[];
}

@Injectable()
export class BackupService {
  private underWay = 0;

  constructor(
    private readonly database: Database,
    private readonly custody: Custody,
    private readonly settings: Settings,
    private readonly trail: Trail,
  ) {}

  /** Keys stay under the master key inside it, so the passphrase alone opens none. */
  async make(actor: Actor, passphrase: string, connected: () => boolean): Promise<AsyncIterable<Uint8Array>> {
    const file = this.recordedOnceSent(actor, passphrase, connected);
    // Runs as far as the first event, so that a refusal comes before the answer has begun.
    await file.next();
    return file;
  }

  /** The record commits after the last byte and before the answer ends, so whoever has the whole answer can rely on it. */
  private async *recordedOnceSent(
    actor: Actor,
    passphrase: string,
    connected: () => boolean,
  ): AsyncGenerator<Uint8Array> {
    if (this.underWay >= longWorkAtOnce(this.settings)) {
      throw new Problem(503, 'backup_busy', 'This replica is sending as many backups as it can. Try again later.', 30);
    }
    this.underWay++;
    try {
      await this.trail.record(actor, { kind: 'backup.started' });
      yield new Uint8Array();
      const contents: Contents = { hostKeys: [] };
      const digest = createHash('sha256');
      let bytes = 0;
      for await (const chunk of encryption.stream(passphrase, this.snapshot(contents))) {
        digest.update(chunk);
        bytes += chunk.length;
        yield chunk;
      }
      if (!connected()) return;
      const sha256 = digest.digest('hex').toUpperCase();
      await this.trail.change(actor, async (change) => {
        for (const key of contents.hostKeys) await recordCopy(change.db, 'backup', key, sha256);
        const hostKeys = contents.hostKeys.map(({ name, kcv }) => ({ name, kcv }));
        change.record({ kind: 'backup.made', detail: { sha256 } });
        change.record({ kind: 'backup.completed', detail: { sha256, bytes, events: contents.events, hostKeys } });
      });
    } finally {
      this.underWay--;
    }
  }

  private async *snapshot(contents: Contents): AsyncGenerator<string> {
    const runner = this.database.db.dataSource.createQueryRunner();
    const db = runner.manager;
    try {
      await runner.startTransaction('REPEATABLE READ');
      const { environment, rehearsal, custody, version } = this.custody.status();
      const header: Header = {
        keyroomBackup: backupFormat,
        createdAt: new Date().toISOString(),
        version,
        environment,
        rehearsal,
        custody,
        migrations: await this.database.appliedMigrations(db),
        events: (await readHead(db)).seq,
        files: await this.files(),
      };
      contents.events = header.events;
      contents.hostKeys = await approvedHostKeys(db);
      yield `${JSON.stringify(header)}\n`;
      for (const table of await backedUpTables(db)) {
        yield `${JSON.stringify({ table })}\n`;
        if (table === 'host_key_copies') {
          yield `${JSON.stringify(copiesAfterRestore(db, contents.hostKeys, new Date(header.createdAt)))}\n`;
          continue;
        }
        await db.query(`DECLARE dump NO SCROLL CURSOR FOR SELECT to_json(t)::text AS row FROM "${table}" t
        WHERE NOT (${leftOut[table] ?? 'false'})`);
        for (;;) {
          const rows = await db.query<{ row: string }[]>(`FETCH ${wideTables.includes(table) ? 1 : 1000} FROM dump`);
          if (rows.length === 0) break;
          yield `[${rows.map(({ row }) => row).join(',')}]\n`;
        }
        await db.query('CLOSE dump');
      }
      yield '{"end":true}\n';
    } finally {
      await runner.rollbackTransaction().catch(() => undefined);
      await runner.release();
    }
  }

  /**
   * In test, the master key; in production, the CA's certificate. The server's TLS key stays out, or whoever may take a
   * backup could pose as the service and collect its shares.
   */
  private async files(): Promise<Header['files']> {
    const { dataDir, masterKey } = this.settings;
    const name = this.custody.production ? dataFiles.caCertificate : dataFiles.masterKey;
    const content = (!this.custody.production && masterKey) || (await readDataFile(dataDir, name));
    return content ? { [name]: content } : {};
  }
}
