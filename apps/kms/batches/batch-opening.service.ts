import { hash } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { isSpreadsheetError, type Manifest } from '#intake';
import { ApprovalsService, type Ask } from '../approvals/approvals.service.js';
import type { Change } from '../audit/change.js';
import { Trail } from '../audit/trail.js';
import type { ReadRepository, Transaction } from '../database/access.js';
import { requireUnaltered } from '../database/authenticated-row.js';
import { BatchLineRecord } from '../database/entities/batch-line.entity.js';
import { BatchRecord } from '../database/entities/batch.entity.js';
import type { ProfileSpec } from '../database/entities/profile.entity.js';
import { saveRow } from '../database/rows.js';
import type { Actor } from '../http/caller.js';
import type { In } from '../http/routing.js';
import { JobsService, type JobContext } from '../jobs/jobs.service.js';
import { findMerchant } from '../merchants/merchants.js';
import { PolicyService } from '../policy/policy.service.js';
import { asProblem, conflict, invalid, nameTaken } from '../problem.js';
import { ProfileError } from '../profiles/document/error.js';
import { ProfileChecker, type ProfileKey } from '../profiles/profile-checker.js';
import type { ProfileSchema } from '../profiles/profile-schema.js';
import { findProfile } from '../profiles/profiles.js';
import type { NamedVersion } from '../profiles/versions.js';
import { WebhooksService } from '../webhooks/webhooks.service.js';
import { lockBatch } from './lines.js';
import { listDigest } from './list.js';
import { readManifestAside } from '../manifest-reading.js';
import { requireOwnSerials, sharedSerialWarnings } from './shared-serials.js';

/** What the approver is shown. */
interface OpeningContent {
  name: string;
  profile: NamedVersion;
  merchant: string;
  devices: number;
  columns: string[];
  manifestSha256: string;
  firstSerials: string[];
  /** These two are missing from a request that release 0.1.0 made. */
  keys?: ProfileKey[];
  listSha256?: string;
  scan?: 'serial';
  /** Present only if the manifest gave any. */
  warnings?: string[];
}

interface Import {
  name: string;
  seq: number;
  actor: Actor;
}

/** A manifest of more bytes than this is read by a worker. */
const importedAtOnce = 128 * 1024;
const rowsAtOnce = 5000;

/** Takes a batch from its manifest to its approval. */
@Injectable()
export class BatchOpeningService {
  private readonly askToOpen: Ask<OpeningContent>;
  private readonly queueImport: (change: Change, job: Import) => Promise<void>;

  constructor(
    @InjectRepository(BatchRecord) private readonly batches: ReadRepository<BatchRecord>,
    private readonly profiles: ProfileChecker,
    private readonly webhooks: WebhooksService,
    private readonly trail: Trail,
    approvals: ApprovalsService,
    jobs: JobsService,
    policy: PolicyService,
  ) {
    policy.registerWarnings('one-batch-per-serial', sharedSerialWarnings);
    this.queueImport = jobs.define('batch.import', (job: Import, context) => this.importStored(job, context), {
      queue: 'bulk',
    });
    this.askToOpen = approvals.define<OpeningContent>(
      'batch.open',
      'administrator',
      async (change, { name, profile, merchant, devices, listSha256 }) => {
        await profiles.requireRunnable(change.db, profile);
        await profiles.requireAssignedTo(change.db, profile, merchant);
        const batch = requireUnaltered(await lockBatch(change.db, name));
        if (listSha256 !== undefined && listSha256 !== (await listDigest(change.db, name))) {
          throw conflict('content_changed', `The stored list of ${name} is not the one in this request. Reject it.`);
        }
        await requireOwnSerials(change.db, name);
        await saveRow(change.db, batch, { state: 'open', approvedBy: change.actor.name });
        await webhooks.announce(change, {
          kind: 'batch.approved',
          batch: name,
          merchant,
          detail: { profile, devices, listSha256 },
        });
      },
      { alwaysWaits: true, discard: (change, { name }, reason) => this.reject(change, name, reason) },
    );
  }

  create(actor: Actor, { name, merchant, file, ...input }: In<'createBatch'>): Promise<void> {
    const manifest = Buffer.from(file.buffer, file.byteOffset, file.byteLength);
    return this.trail.change(actor, async (change) => {
      const { db } = change;
      await findMerchant(db, merchant);
      const profile = await findProfile(db, input.profile);
      await this.profiles.requireRunnable(db, profile);
      await this.profiles.requireAssignedTo(db, profile, merchant);
      // A rejected batch never ran and has no lines, so its name is free again. Its events stay on the trail.
      await db.delete(BatchRecord, { name, state: 'rejected' });
      if (await db.existsBy(BatchRecord, { name })) throw nameTaken('batch', name);

      const large = manifest.length > importedAtOnce;
      await db.insert(BatchRecord, {
        name,
        merchant,
        scan: input.scan ?? null,
        state: 'importing',
        profileName: profile.name,
        profileVersion: profile.version,
        manifest: large ? manifest : null,
        manifestDigest: hash('sha256', manifest).toUpperCase(),
        createdBy: actor.name,
      });
      const batch = await lockBatch(db, name);
      change.record({ kind: 'batch.created', batch: name, merchant, detail: { manifestSha256: batch.manifestDigest } });
      const requester = { name: actor.name, requestId: actor.requestId };
      if (large) await this.queueImport(change, { name, seq: batch.seq, actor: requester });
      else await this.import(change, batch, manifest);
    });
  }

  /** All lines and the request for approval, in one transaction. */
  private async import(change: Change, batch: BatchRecord, file: Buffer, context?: JobContext): Promise<void> {
    const { db } = change;
    const { name, merchant } = batch;
    const profile = { name: batch.profileName, version: batch.profileVersion };
    const { spec } = await this.profiles.load(db, profile);
    const schema = this.profiles.schemaOf(spec);
    const { columns, rows, warnings } = await readManifestAside(file);
    const missing = schema.columns(spec).filter((column) => !columns.includes(column));
    if (missing.length > 0) {
      throw invalid('missing_column', `The profile needs the column ${missing.join(', ')}, which the manifest lacks.`);
    }
    for (let at = 0; at < rows.length; at += rowsAtOnce) {
      const part = rows.slice(at, at + rowsAtOnce);
      await checkRows(schema, spec, part);
      await insertLines(db, name, part);
      await context?.progress(at / rows.length);
    }

    const devices = rows.length;
    const content = {
      name,
      profile,
      merchant,
      keys: await this.profiles.keysOf(db, profile),
      devices,
      columns,
      manifestSha256: batch.manifestDigest,
      listSha256: await listDigest(db, name),
      firstSerials: rows.slice(0, 10).map(({ serial }) => serial),
      ...(batch.scan && { scan: batch.scan }),
      ...(warnings.length > 0 && { warnings }),
    };
    await requireOwnSerials(db, name);
    const summary = `Open the batch ${name}: ${devices} ${devices === 1 ? 'reader' : 'readers'} for ${merchant}, with ${profile.name} version ${profile.version}`;
    const { id: approval } = await this.askToOpen(change, name, summary, content);
    await saveRow(db, batch, { state: 'pending', manifest: null, columns, listed: devices, approval });
  }

  private async importStored({ name, seq, actor }: Import, context: JobContext): Promise<void> {
    const whileImporting = (work: (change: Change, batch: BatchRecord) => Promise<void>) =>
      this.trail.change(actor, async (change) => {
        const batch = await lockBatch(change.db, name);
        if (batch.seq === seq && batch.state === 'importing') await work(change, batch);
      });
    try {
      const stored = await this.batches.findOne({
        where: { seq },
        select: { name: true, manifest: true },
      });
      const file = stored?.manifest;
      if (file) await whileImporting((change, batch) => this.import(change, batch, file, context));
    } catch (error) {
      const problem = asProblem(error);
      const fileIsAtFault = problem !== undefined && problem.status < 500;
      if (!fileIsAtFault && !context.lastAttempt) throw error;
      await whileImporting((change) =>
        this.reject(change, name, problem?.message ?? 'The import failed. See the log.'),
      );
    }
  }

  private async reject(change: Change, name: string, reason: string): Promise<void> {
    await change.db.delete(BatchLineRecord, { batch: name });
    await saveRow(change.db, await lockBatch(change.db, name), {
      state: 'rejected',
      reason,
      manifest: null,
      listed: 0,
    });
    // The reason may quote the file, so it stays off the trail.
    await this.webhooks.announce(change, { kind: 'batch.rejected', outcome: 'refused', batch: name });
  }
}

/** Each device's values are tried against the profile now, so that none fails on the line. */
async function checkRows(schema: ProfileSchema, spec: ProfileSpec, rows: Manifest['rows']): Promise<void> {
  const used = schema.columns(spec);
  for (const [at, { row, serial, values }] of rows.entries()) {
    const spoiled = used.find((column) => isSpreadsheetError(values[column] ?? ''));
    if (spoiled) {
      const fault = `${values[spoiled]} is a spreadsheet error, not a value for ${spoiled}`;
      throw invalid('manifest_invalid', `Row ${row}: ${fault}. Correct the cell, and save the file again.`);
    }
    try {
      schema.checkValues(spec, { ...values, serial });
    } catch (error) {
      throw error instanceof ProfileError ? invalid('manifest_invalid', `Row ${row}: ${error.message}`) : error;
    }
    if (at % 1000 === 999) await nextTurn();
  }
}

async function insertLines(db: Transaction, batch: string, rows: Manifest['rows']): Promise<void> {
  await db.query(
    `INSERT INTO batch_lines (batch, serial, row, values)
     SELECT $1, line.serial, line.row, line.values FROM json_to_recordset($2) AS line(serial text, row integer, values jsonb)`,
    [batch, JSON.stringify(rows)],
  );
}
