import { Injectable } from '@nestjs/common';
import { checkValue } from '#dukpt';
import type { Change } from '../audit/change.js';
import { Trail } from '../audit/trail.js';
import { KeyStore } from '../custody/key-store.js';
import type { Reader, Transaction } from '../database/access.js';
import type { BulkExportRecord } from '../database/entities/bulk-export.entity.js';
import { InjectionRecord } from '../database/entities/injection.entity.js';
import type { KeyRecord } from '../database/entities/key.entity.js';
import { macColumn, saveRow } from '../database/rows.js';
import { select } from '../database/select.js';
import { allocateKsns, lockRanges, requireNumbers } from '../devices/ksn-allocation.js';
import type { Actor } from '../http/caller.js';
import { JobsService, type JobContext } from '../jobs/jobs.service.js';
import { asProblem } from '../problem.js';
import { day, fromNow } from '../time.js';
import {
  checkedLines,
  exportableKeys,
  LineDigest,
  linesAfter,
  linesAtOnce,
  lockExport,
  requireKeyable,
  type Line,
} from './bulk-exports.js';
import { findKey } from './keys.js';

interface Job {
  id: string;
  /** The approver. */
  actor: Actor;
}

const fetchableFor = 7 * day;
const slot = 1;

/** Nobody sees a transaction's rows before its commit, so it shows its progress in its session's name. */
const sessionName = (id: string) => `keyroom export ${id} `;

/** How many devices the transaction that is issuing this export has done. */
export async function issuedSoFar(db: Reader, id: string): Promise<number> {
  const sessions = 'SELECT application_name AS name FROM pg_stat_activity WHERE starts_with(application_name, $1)';
  const [session] = await select<{ name: string }>(db, sessions, [sessionName(id)]);
  return Number(session?.name.slice(sessionName(id).length)) || 0;
}

/**
 * Carries out an approved bulk export. One transaction gives every device its number and its record, with one event for
 * the whole list. Each device's own event follows in parts, since the trail's lock holds up everyone. The file can be
 * fetched only after the last.
 */
@Injectable()
export class BulkIssuingService {
  readonly queue: (change: Change, job: Job) => Promise<void>;

  constructor(
    private readonly trail: Trail,
    private readonly store: KeyStore,
    jobs: JobsService,
  ) {
    this.queue = jobs.define('bulk-export.issue', (job: Job, context) => this.run(job, context), { attempts: 10 });
  }

  private async run({ id, actor }: Job, { lastAttempt }: JobContext): Promise<void> {
    const whileIn = (
      state: BulkExportRecord['state'],
      work: (change: Change, record: BulkExportRecord) => Promise<void>,
    ) =>
      this.trail.change(actor, async (change) => {
        const record = await lockExport(change.db, id);
        if (record.state === state) await work(change, record);
        return record.state;
      });
    try {
      await whileIn('issuing', (change, record) => this.issue(change, record));
    } catch (error) {
      const problem = asProblem(error);
      if (!(problem && problem.status < 500) && !lastAttempt) throw error;
      const reason = problem?.message ?? 'The export failed, and no terminal was given a key. See the log.';
      await whileIn('issuing', (change, record) => endExport(change, record, 'failed', reason));
    }
    while ((await whileIn('recording', recordPart)) === 'recording');
  }

  private async issue(change: Change, record: BulkExportRecord): Promise<void> {
    const { db } = change;
    const { id, merchant, devices } = record;
    const { bdk, kek, version } = await exportableKeys(db, record);
    await lockRanges(change, merchant);
    await requireNumbers(db, { bdk, merchant, count: devices });
    const digest = new LineDigest();
    let done = 0;
    for await (const part of checkedLines(db, record)) {
      const serials = part.map(({ serial }) => serial);
      // Insert first, so that another request for one of these serials either waits or is seen by the check.
      await insertDevices(db, merchant, serials);
      await requireKeyable(db, record, serials);
      const ksns = await allocateKsns(change, { bdk, merchant, count: part.length });
      const lines: Line[] = [];
      for (const [at, line] of part.entries()) {
        const ksn = ksns[at] ?? '';
        lines.push({ ...line, ksn, kcv: await this.checkValueOf(bdk, ksn) });
      }
      await insertKeys(db, record, bdk, lines);
      digest.add(lines);
      done += lines.length;
      await db.query(`SELECT set_config('application_name', $1, true)`, [sessionName(id) + done]);
    }
    await saveRow(db, record, { state: 'recording', digest: digest.finish() });
    const detail = { id, devices, kek: kek.name, kekKcv: kek.kcv, version, listSha256: record.digest };
    change.record({ kind: 'bulk-export.issued', key: bdk, merchant, detail });
  }

  private async checkValueOf(bdk: KeyRecord, ksn: string): Promise<string> {
    const key = await this.store.initialKey(bdk, Buffer.from(ksn, 'hex'));
    try {
      return checkValue(key, bdk.type === 'bdk-aes' ? 'aes' : 'tdes');
    } finally {
      key.fill(0);
    }
  }
}

/** Ends an export whose file will never be fetched. The reason may quote a manifest, so it stays off the trail. */
export async function endExport(
  change: Change,
  record: BulkExportRecord,
  state: 'rejected' | 'failed',
  reason: string,
) {
  const { id, merchant } = record;
  await change.db.query('DELETE FROM bulk_export_lines WHERE export = $1', [id]);
  await saveRow(change.db, record, { state, reason });
  if (state === 'failed') change.record({ kind: 'bulk-export.failed', outcome: 'failed', merchant, detail: { id } });
}

async function recordPart(change: Change, record: BulkExportRecord): Promise<void> {
  const { db } = change;
  const { id, merchant, devices } = record;
  const key = await findKey(db, record.key);
  for (const { serial: device, ksn, kcv } of await linesAfter(db, id, record.recorded)) {
    const detail = { slot, initialKsn: ksn, initialKeyKcv: kcv, export: id };
    change.record({ kind: 'device.key-exported', device, merchant, key, detail });
  }
  const recorded = Math.min(devices, record.recorded + linesAtOnce);
  await saveRow(
    db,
    record,
    recorded < devices ? { recorded } : { recorded, state: 'ready', expiresAt: fromNow(fetchableFor) },
  );
}

async function insertDevices(db: Transaction, merchant: string, serials: string[]): Promise<void> {
  await db.query(
    `INSERT INTO devices (serial, model, merchant, state, complete, reason)
     SELECT unnest($1::text[]), 'external', $2, 'provisioned', true, 'Its key left in a key block.'
     ON CONFLICT (serial) DO UPDATE SET updated_at = now()`,
    [serials, merchant],
  );
}

/** The unique indexes of claims and injections stop a KSN that something else has taken since it was allocated. */
async function insertKeys(db: Transaction, { id, merchant }: BulkExportRecord, bdk: KeyRecord, lines: Line[]) {
  const rows = lines.map((line) => {
    const injection = { device: line.serial, merchant, slot, key: bdk.name, initialKsn: Buffer.from(line.ksn, 'hex') };
    return { ...line, mac: macColumn(db, InjectionRecord, injection).mac?.toString('hex') };
  });
  await db.query(
    `WITH line AS (
       SELECT * FROM json_to_recordset($1) AS line(place integer, serial text, ksn text, kcv text, mac text)
     ), claimed AS (
       INSERT INTO ksn_claims (initial_ksn, device) SELECT decode(ksn, 'hex'), serial FROM line
     ), injected AS (
       INSERT INTO injections (device, merchant, slot, key, key_fingerprint, initial_ksn, kcv, state, mac)
       SELECT serial, $3, ${slot}, $4, $5, decode(ksn, 'hex'), kcv, 'exported', decode(mac, 'hex') FROM line
     )
     INSERT INTO bulk_export_lines SELECT $2, place, serial, ksn, kcv FROM line
     ON CONFLICT (export, place) DO UPDATE SET ksn = excluded.ksn, kcv = excluded.kcv`,
    [JSON.stringify(rows), id, merchant, bdk.name, bdk.fingerprint],
  );
}
