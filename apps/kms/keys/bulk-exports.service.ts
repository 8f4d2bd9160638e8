import { hash, randomUUID } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { InjectEntityManager } from '@nestjs/typeorm';
import { stringify } from 'csv-stringify/sync';
import type { BulkExport } from '#api';
import { readManifest } from '#intake';
import { ApprovalsService, type Ask } from '../approvals/approvals.service.js';
import type { Change } from '../audit/change.js';
import { Trail } from '../audit/trail.js';
import { KeyBlocks } from '../custody/key-blocks.js';
import type { Reader } from '../database/access.js';
import { requireUnaltered } from '../database/authenticated-row.js';
import { BulkExportRecord } from '../database/entities/bulk-export.entity.js';
import { given, paginate } from '../database/paging.js';
import { insertRow, saveRow } from '../database/rows.js';
import { select } from '../database/select.js';
import { requireNumbers } from '../devices/ksn-allocation.js';
import type { Caller } from '../http/caller.js';
import type { In, Out } from '../http/routing.js';
import { conflict, forbidden } from '../problem.js';
import { iso, isPast } from '../time.js';
import {
  alteredLines,
  checkedLines,
  exportableKeys,
  LineDigest,
  linesAfter,
  linesAtOnce,
  lockExport,
  requireKeyable,
  type Line,
} from './bulk-exports.js';
import { BulkIssuingService, endExport, issuedSoFar } from './bulk-issuing.service.js';

/** What the approver is shown. */
interface Content {
  id: string;
  name: string;
  kcv: string;
  kek: string;
  kekKcv: string;
  version: 'B' | 'D';
  merchant: string;
  devices: number;
  firstSerials: string[];
  manifestSha256: string;
  listSha256: string;
}

const notInService = `
  SELECT line.serial FROM unnest($1::text[], $2::text[]) AS line(serial, ksn)
  WHERE NOT EXISTS (SELECT FROM devices WHERE serial = line.serial AND state = 'provisioned' AND merchant = $3 OFFSET 0)
     OR NOT EXISTS (SELECT FROM injections
                    WHERE initial_ksn = decode(line.ksn, 'hex') AND device = line.serial AND state = 'exported' OFFSET 0)`;

/** One approval gives a list of terminals their KSNs and initial keys. The key blocks are made as the file is fetched. */
@Injectable()
export class BulkExportsService {
  private readonly askToExport: Ask<Content>;

  constructor(
    @InjectEntityManager() private readonly db: Reader,
    private readonly trail: Trail,
    private readonly blocks: KeyBlocks,
    private readonly issuing: BulkIssuingService,
    approvals: ApprovalsService,
  ) {
    this.askToExport = approvals.define<Content>(
      'key.export-bulk',
      'custodian',
      (change, { id }) => this.start(change, id),
      {
        discard: async (change, { id }, reason) =>
          endExport(change, await lockExport(change.db, id), 'rejected', reason),
      },
    );
  }

  async create(
    caller: Caller,
    { name, kek: wrapper, merchant, file }: In<'createBulkExport'>,
  ): Out<'createBulkExport'> {
    const terms = { key: name, kek: wrapper, merchant };
    await exportableKeys(this.db, terms);
    const serials = (await readManifest(file)).rows.map(({ serial }) => serial);
    const devices = serials.length;
    return this.trail.change(caller, async (change) => {
      const { db } = change;
      const { bdk, kek, version } = await exportableKeys(db, terms);
      await requireNumbers(db, { bdk, merchant, count: devices });
      const id = randomUUID();
      const fresh = { id, state: 'pending', devices, recorded: 0, digest: '', requestedBy: caller.name } as const;
      const record = await insertRow(db, BulkExportRecord, { ...terms, ...fresh });
      const digest = new LineDigest();
      for (let at = 0; at < devices; at += linesAtOnce) {
        const part = serials.slice(at, at + linesAtOnce);
        await requireKeyable(db, terms, part);
        await db.query(
          `INSERT INTO bulk_export_lines (export, place, serial)
           SELECT $1, $2 + n, serial FROM unnest($3::text[]) WITH ORDINALITY AS line(serial, n)`,
          [id, at, part],
        );
        digest.add(part.map((serial) => ({ serial, ksn: '', kcv: '' })));
      }
      await saveRow(db, record, { digest: digest.finish() });

      const keys = { name, kcv: bdk.kcv, kek: kek.name, kekKcv: kek.kcv, version };
      const digests = { manifestSha256: hash('sha256', file).toUpperCase(), listSha256: record.digest };
      const content = { id, ...keys, merchant, devices, firstSerials: serials.slice(0, 10), ...digests };
      const terminals = `${devices} ${devices === 1 ? 'terminal' : 'terminals'}`;
      const summary = `Export the initial keys of ${terminals} of ${merchant}, from ${name}, under ${kek.name}`;
      const approval = await this.askToExport(change, name, summary, content);
      return { export: exportView(await saveRow(db, await lockExport(db, id), { approval: approval.id })), approval };
    });
  }

  list({ key, ...paging }: In<'listBulkExports'>): Out<'listBulkExports'> {
    const query = this.db.createQueryBuilder(BulkExportRecord, 'export').where(given({ key }));
    return paginate(query, 'seq', paging, (record) => exportView(record));
  }

  async get(id: string): Out<'getBulkExport'> {
    const issued = await issuedSoFar(this.db, id);
    return exportView(await lockExport(this.db, id), issued);
  }

  /** The fetch is on the trail before the first block leaves. */
  async fetch(caller: Caller, id: string): Promise<AsyncIterable<string>> {
    const record = await lockExport(this.db, id);
    await requireFetchable(this.db, caller, record);
    const parts: string[] = [];
    for await (const lines of checkedLines(this.db, record)) parts.push(new LineDigest().add(lines).finish());
    await this.trail.change(caller, async (change) => {
      const { bdk } = await requireFetchable(change.db, caller, record);
      change.record({ kind: 'bulk-export.fetched', key: bdk, merchant: record.merchant, detail: { id } });
    });
    return this.file(caller, record, parts);
  }

  /** `parts` has the digest of each part as it was checked. A right that is withdrawn meanwhile cuts the file short. */
  private async *file(caller: Caller, record: BulkExportRecord, parts: string[]): AsyncGenerator<string> {
    yield 'serial,ksn,kcv,block\n';
    for (const [at, digest] of parts.entries()) {
      yield await this.trail.change(caller, async ({ db }) => {
        const { bdk, kek } = await requireFetchable(db, caller, record);
        const lines = await linesAfter(db, record.id, at * linesAtOnce);
        if (new LineDigest().add(lines).finish() !== digest) throw alteredLines();
        const withdrawn = await withdrawnOf(db, record, lines);
        const rows: string[][] = [];
        for (const { serial, ksn, kcv } of lines) {
          const made = withdrawn.has(serial)
            ? undefined
            : await this.blocks.exportInitialKey(bdk, Buffer.from(ksn, 'hex'), kek);
          // Making a block waits for nothing in software custody, and other requests must have their turn.
          if (rows.push([serial, ksn, kcv, made?.block ?? '']) % 50 === 0) await nextTurn();
        }
        return stringify(rows);
      });
    }
  }

  private async start(change: Change, id: string): Promise<void> {
    const { db, actor } = change;
    const record = requireUnaltered(await lockExport(db, id));
    if (record.state !== 'pending') throw conflict('content_changed', `The export is ${record.state}. Ask again.`);
    const { bdk } = await exportableKeys(db, record);
    await requireNumbers(db, { bdk, merchant: record.merchant, count: record.devices });
    await saveRow(db, record, { state: 'issuing' });
    await this.issuing.queue(change, { id, actor: { name: actor.name, requestId: actor.requestId } });
  }
}

async function requireFetchable(db: Reader, caller: Caller, record: BulkExportRecord) {
  const { state, reason, requestedBy, expiresAt } = record;
  if (requestedBy !== caller.name)
    throw forbidden('forbidden', `Only ${requestedBy}, who asked for it, may fetch this file.`);
  if (state !== 'ready') throw conflict(`export_${state}`, `The export is ${state}. ${reason ?? 'Try again later.'}`);
  if (isPast(expiresAt))
    throw conflict('export_expired', 'The file could be fetched for seven days, which have passed.');
  return exportableKeys(db, record);
}

/** Terminals that have since been withdrawn or moved. Their rows have no block. */
async function withdrawnOf(db: Reader, { merchant }: BulkExportRecord, lines: Line[]): Promise<Set<string>> {
  const columns = [lines.map(({ serial }) => serial), lines.map(({ ksn }) => ksn)];
  const rows = await select<{ serial: string }>(db, notInService, [...columns, merchant]);
  return new Set(rows.map(({ serial }) => serial));
}

function exportView(record: BulkExportRecord, issued = 0): BulkExport {
  const { id, key, kek, merchant, state, reason, devices, recorded, approval, requestedBy } = record;
  const done = state === 'recording' || state === 'ready' ? devices + recorded : issued;
  const times = { createdAt: record.createdAt.toISOString(), expiresAt: iso(record.expiresAt) };
  return {
    id,
    key,
    kek,
    merchant,
    state,
    reason,
    devices,
    progress: done / (2 * devices),
    approval,
    requestedBy,
    ...times,
  };
}
