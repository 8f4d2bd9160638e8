/** Archive files, and exports of a trail that has been archived. docs/archives.md has the rules. */
import { createHash } from 'node:crypto';
import { z } from 'zod';
import { archivedRange, archiveRecord, type ArchivedRange, type ArchiveRecord } from '#api';
import { canonical } from '../canonical-json.js';
import { exportLine, hashOf, type StoredEvent } from './chain.js';
import { isDecryption, valueOf } from './groups.js';
import { rawKey } from './handover.js';

export const archiveFormat = 3;
export const archivedKind = 'audit.archived';

const keys = z.array(rawKey).min(1).max(10_000);

/** Starts an archive file. `keys` are those that signed its events, oldest first. */
export const archiveOpening = z.strictObject({
  type: z.literal('archive-opening'),
  format: z.literal(archiveFormat),
  first: archivedRange.shape.first,
  prev: archivedRange.shape.hash,
  keys,
});

/** Starts the export of a trail that has been archived. */
export const openingWithArchives = z.strictObject({
  type: z.literal('opening'),
  format: z.literal(archiveFormat),
  keys,
  archives: z.array(archivedRange.strict()).min(1),
});

export const rangeOf = ({ first, last, hash, sha256, keptSha256 }: ArchivedRange): ArchivedRange => ({
  first,
  last,
  hash,
  sha256,
  keptSha256,
});

const detailSchema = archivedRange.extend({ lastUses: archiveRecord.shape.lastUses, countsSha256: z.string() });
export type ArchiveDetail = z.output<typeof detailSchema>;

/** Reads the detail of an `audit.archived` event. */
export function archiveDetail(detail: string): ArchiveDetail | undefined {
  try {
    return detailSchema.parse(JSON.parse(detail));
  } catch {
    return undefined;
  }
}

export const archiveStatement = (record: Omit<ArchiveRecord, 'signature'>) =>
  `keyroom-audit ${archiveFormat} archive ${hashOf(canonical({ ...record, signature: undefined }))}`;

/** The SHA-256 of events' lines, in the form in which the service writes them. */
export class LinesDigest {
  private readonly hash = createHash('sha256');

  add(line: string): void {
    this.hash.update(line);
  }

  get value(): string {
    return this.hash.copy().digest('hex').toUpperCase();
  }
}

/** Works out what an archive's record says of its events. */
export class ArchiveSummary {
  private readonly all = new LinesDigest();
  private readonly kept = new LinesDigest();
  private readonly lastUses = new Map<string, string>();
  private decryptions = 0;

  /** Gives the event's line. */
  add(event: StoredEvent): string {
    const line = exportLine(event);
    this.all.add(line);
    if (!isDecryption(event)) this.kept.add(line);
    else this.decryptions++;
    if (!isDecryption(event) || event.outcome !== 'ok') return line;
    for (const key of [event.key, valueOf(event, 'to')])
      if (typeof key === 'string') this.lastUses.set(key, event.time);
    return line;
  }

  get facts(): Pick<ArchiveRecord, 'decryptions' | 'sha256' | 'keptSha256' | 'lastUses'> {
    const { decryptions, all, kept, lastUses } = this;
    return { decryptions, sha256: all.value, keptSha256: kept.value, lastUses: Object.fromEntries(lastUses) };
  }
}
