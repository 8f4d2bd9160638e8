import { Injectable } from '@nestjs/common';
import { InjectEntityManager } from '@nestjs/typeorm';
import type { Approval, ArchiveRecord } from '#api';
import { toHex } from '#dukpt';
import { ApprovalsService, type Ask } from '../approvals/approvals.service.js';
import { archivedKind, archiveFormat, archiveStatement, rangeOf } from '../audit/archive-format.js';
import type { Position } from '../audit/chain-verifier.js';
import { genesis } from '../audit/chain.js';
import type { Change } from '../audit/change.js';
import { archivedCountsDigest } from '../audit/counts.js';
import { rawKeyOf, signedBy } from '../audit/handover.js';
import { firstSeqFrom, hashAt, readHead, rowsUpTo } from '../audit/reading.js';
import { searchEvents } from '../audit/search.js';
import { system, Trail } from '../audit/trail.js';
import { countDecryptions, countsBetween } from '../audit/usage.js';
import { Custody } from '../custody/custody.js';
import type { Keyring } from '../custody/keyring.js';
import type { Reader } from '../database/access.js';
import { allowLongWork } from '../database/connection.js';
import type { Actor } from '../http/caller.js';
import type { In } from '../http/routing.js';
import { JobsService } from '../jobs/jobs.service.js';
import { conflict, invalid } from '../problem.js';
import { day } from '../time.js';
import { VerificationService } from '../verification/verification.service.js';
import { archiveWriter } from './archive-writer.js';

/** So that each transaction is short. */
const rowsAtOnce = 5000;
const removeSome = (table: string, condition: string) => `
  DELETE FROM ${table} WHERE seq = ANY(ARRAY(
    SELECT seq FROM ${table} WHERE seq BETWEEN 1 AND (SELECT archived FROM audit_head) AND ${condition} LIMIT ${rowsAtOnce}
  ))`;
const removals = [removeSome('audit_groups', 'true'), removeSome('audit_events', `kind LIKE 'card.%'`)];

type Removal = In<'removeArchived'>;

/**
 * Moves old decryption events into a signed file. The file is made first, and nothing is removed until its closing
 * record comes back and a second person approves.
 */
@Injectable()
export class ArchivesService {
  private readonly askToRemove: Ask<Removal>;
  private readonly queueDeletion: (change: Change, data: object) => Promise<void>;

  constructor(
    @InjectEntityManager() private readonly db: Reader,
    private readonly custody: Custody,
    private readonly trail: Trail,
    private readonly verification: VerificationService,
    approvals: ApprovalsService,
    jobs: JobsService,
  ) {
    this.askToRemove = approvals.define('audit.archive', 'administrator', (change, removal) =>
      this.remove(change, removal),
    );
    this.queueDeletion = jobs.define('archives.delete', () => this.deleteArchived(), { queue: 'bulk' });
    // A restore can bring back rows that were still being deleted, and a backup holds no jobs.
    jobs.every('archives.sweep', day, () => this.deleteArchived());
  }

  /** The text of a file with every event from the last archive up to a time. Only a sound trail is archived. */
  async file(actor: Actor, before: string): Promise<AsyncGenerator<string>> {
    const { db } = this;
    const { seq, archived } = await readHead(db);
    const last = Math.min(seq, (await firstSeqFrom(db, before)) - 1);
    const [newest] = (await searchEvents(db, { show: 'decryptions', to: before }, { limit: 1 })).items;
    if (!newest || newest.seq > last) {
      throw conflict('nothing_to_archive', `The database holds no decryption events from before ${before}.`);
    }
    const end = { events: last, hash: (await hashAt(db, last)) ?? '' };
    await this.trail.record(actor, { kind: 'audit.exported', detail: { first: archived + 1, last } });

    const { firstBad, archives, handovers, keyring } = await this.verification.verify(actor, { through: end });
    if (firstBad) {
      throw conflict(
        'audit_broken',
        `Nothing is archived, as the trail fails at event ${firstBad.seq}: ${firstBad.reason}.`,
      );
    }
    const previous = archives?.at(-1) ?? { last: 0, hash: genesis };
    if (previous.last !== archived) throw archivedSince();
    const inForceAfter = (event: number) => handovers.filter((at) => at <= event).length;
    const keys = keyring.auditPublicKeys.slice(inForceAfter(archived), inForceAfter(last) + 1).map(rawKeyOf);
    return this.lines({ events: archived, hash: previous.hash }, end, keys, keyring);
  }

  /** Asks for the events of a file to leave the database. */
  ask(actor: Actor, removal: Removal): Promise<Approval> {
    const { record, file } = removal;
    return this.trail.change(actor, async (change) => {
      this.requireNext(record, (await readHead(change.db)).archived);
      const summary = `Remove ${record.decryptions.toLocaleString('en-US')} decryption events that are archived in ${file}`;
      return this.askToRemove(change, `${record.first}-${record.last}`, summary, removal);
    });
  }

  private async *lines(start: Position, end: Position, keys: string[], keyring: Keyring): AsyncGenerator<string> {
    const first = start.events + 1;
    yield `${JSON.stringify({ type: 'archive-opening', format: archiveFormat, first, prev: start.hash, keys })}\n`;
    const rows = rowsUpTo(this.db, { last: String(end.events), archived: start.events }, start.events);
    for await (const piece of archiveWriter.stream({ start, end, keys }, rows)) {
      if (typeof piece === 'string') {
        yield piece;
        continue;
      }
      const record = {
        ...({ type: 'archive', format: archiveFormat, first, last: end.events, hash: end.hash } as const),
        ...piece,
        time: new Date().toISOString(),
      };
      yield `${JSON.stringify({ ...record, signature: toHex(keyring.signAudit(archiveStatement(record))) })}\n`;
    }
  }

  private requireNext(record: ArchiveRecord, archived: number): void {
    if (!signedBy(this.custody.keyring.auditPublicKey, archiveStatement(record), record.signature)) {
      throw invalid(
        'bad_archive',
        "The archive's record was not signed with this trail's present key. If the master key has been rotated, archive again.",
      );
    }
    if (record.first !== archived + 1) throw archivedSince();
  }

  /** From the commit on, readers take these events as gone. A job then deletes them. */
  private async remove(change: Change, { record, file }: Removal): Promise<void> {
    const { db } = change;
    const { first, last, hash, decryptions, lastUses } = record;
    await db.query(allowLongWork);
    // Its lock also puts two removals in order.
    await countDecryptions(db);
    this.requireNext(record, (await readHead(db)).archived);
    if ((await hashAt(db, last)) !== hash) {
      throw conflict('content_changed', 'The archive is of another history than the database has now. Archive again.');
    }
    await db.query(`INSERT INTO archived_counts SELECT $2, * FROM (${countsBetween('$1', '$2')}) counts`, [
      first - 1,
      last,
    ]);
    const countsSha256 = await archivedCountsDigest(db, last);
    await this.queueDeletion(change, {});
    await db.query('UPDATE audit_head SET archived = $1', [last]);
    change.record({ kind: archivedKind, detail: { ...rangeOf(record), decryptions, lastUses, countsSha256, file } });
  }

  async deleteArchived(): Promise<void> {
    if ((await readHead(this.db)).archived === 0) return;
    for (const statement of removals) {
      const some = async ({ db }: Change) => {
        await db.query(`SET LOCAL keyroom.archiving = 'on'`);
        return (await db.query<[unknown, number]>(statement))[1];
      };
      while ((await this.trail.change(system, some)) === rowsAtOnce);
    }
  }
}

const archivedSince = () =>
  conflict('content_changed', 'Another archive has been made of these events, or of those before them. Archive again.');
