/** The lines of a bulk export, and the checks that its request, its approval and its file share. */
import { createHash } from 'node:crypto';
import { checkExport } from '../custody/key-blocks.js';
import type { Reader } from '../database/access.js';
import { BulkExportRecord } from '../database/entities/bulk-export.entity.js';
import { findRow } from '../database/rows.js';
import { select } from '../database/select.js';
import { findMerchant } from '../merchants/merchants.js';
import { conflict, notFound } from '../problem.js';
import { requireAssigned } from './assignment.js';
import { findKey, requireActive } from './keys.js';

export interface Line {
  place: number;
  serial: string;
  /** These two are empty until the export is issued. */
  ksn: string;
  kcv: string;
}

type Terms = Pick<BulkExportRecord, 'key' | 'kek' | 'merchant'>;

/** How many lines are in memory at a time. */
export const linesAtOnce = 1000;

export async function lockExport(db: Reader, id: string): Promise<BulkExportRecord> {
  const record = await findRow(db, BulkExportRecord, { id }, 'FOR NO KEY UPDATE');
  if (!record) throw notFound('export', id);
  return record;
}

/** Places count from 1. */
export function linesAfter(db: Reader, id: string, place: number): Promise<Line[]> {
  return select<Line>(
    db,
    `SELECT place, serial, coalesce(ksn, '') AS ksn, coalesce(kcv, '') AS kcv FROM bulk_export_lines
     WHERE export = $1 AND place > $2 AND place <= $2 + ${linesAtOnce} ORDER BY place`,
    [id, place],
  );
}

/** The SHA-256 of lines, each as `serial,ksn,kcv` and a line feed. */
export class LineDigest {
  private readonly hash = createHash('sha256');

  add(lines: Omit<Line, 'place'>[]): this {
    this.hash.update(lines.map(({ serial, ksn, kcv }) => `${serial},${ksn},${kcv}\n`).join(''));
    return this;
  }

  finish(): string {
    return this.hash.digest('hex').toUpperCase();
  }
}

/** Lines have no MAC of their own. This throws after the last part if they are not those that the export's record names. */
export async function* checkedLines(db: Reader, { id, devices, digest }: BulkExportRecord): AsyncGenerator<Line[]> {
  const found = new LineDigest();
  for (let place = 0; place < devices; place += linesAtOnce) {
    const lines = await linesAfter(db, id, place);
    found.add(lines);
    yield lines;
  }
  if (found.finish() !== digest) throw alteredLines();
}

export const alteredLines = () => conflict('record_altered', 'The list of this export was altered in the database.');

export async function exportableKeys(db: Reader, { key, kek: wrapper, merchant }: Terms) {
  const bdk = requireActive(await findKey(db, key), 'bdk-tdes', 'bdk-aes');
  const kek = requireActive(await findKey(db, wrapper));
  const { version } = checkExport(bdk, kek);
  await findMerchant(db, merchant);
  await requireAssigned(db, [bdk], merchant);
  return { bdk, kek, version };
}

const unfit = `
  SELECT d.serial, d.model = 'external' AND d.merchant = $2 AND d.state = 'provisioned' AS keyed
  FROM unnest($1::text[]) AS wanted(serial)
  CROSS JOIN LATERAL (SELECT * FROM devices WHERE serial = wanted.serial OFFSET 0) d
  WHERE d.model <> 'external' OR d.merchant <> $2 OR d.state <> 'provisioned'
     OR EXISTS (SELECT FROM injections WHERE device = d.serial AND key = $3 AND state = 'exported' OFFSET 0)
  LIMIT 1`;

/** A terminal on record may get a key under another BDK, but a list that is given twice is a mistake. */
export async function requireKeyable(db: Reader, { key, merchant }: Terms, serials: string[]): Promise<void> {
  const [found] = await select<{ serial: string; keyed: boolean }>(db, unfit, [serials, merchant, key]);
  if (!found) return;
  const why = found.keyed ? `has a key under ${key} already` : 'is on record as another device, or is withdrawn';
  throw conflict('serial_taken', `${found.serial} ${why}. Take it off the list; no terminal was given a key.`);
}
