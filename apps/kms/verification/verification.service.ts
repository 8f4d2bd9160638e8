import { Injectable, type OnModuleInit } from '@nestjs/common';
import { InjectEntityManager } from '@nestjs/typeorm';
import { checkpoint as checkpointSchema, type AnswerOf, type Checkpoint, type Verification } from '#api';
import { isGenuine, type Position } from '../audit/chain-verifier.js';
import { auditFormat } from '../audit/chain.js';
import type { Change } from '../audit/change.js';
import { alteredArchivedCounts, countsMatchTrail, discardCounts } from '../audit/counts.js';
import { rawKeyOf } from '../audit/handover.js';
import { readArchives, rowsUpTo, type StoredHead } from '../audit/reading.js';
import { headAndKeyring, signHead } from '../audit/signing.js';
import { system, Trail } from '../audit/trail.js';
import { Custody } from '../custody/custody.js';
import type { Keyring } from '../custody/keyring.js';
import type { Reader } from '../database/access.js';
import { select } from '../database/select.js';
import type { Actor } from '../http/caller.js';
import { JobsService } from '../jobs/jobs.service.js';
import { Log } from '../log.js';
import { hour } from '../time.js';
import { WebhooksService } from '../webhooks/webhooks.service.js';
import { pass, type PassResult, type PassTerms } from './pass.js';

interface Request {
  checkpoint?: Checkpoint;
  /** Read only what follows the last checkpoint, if that is enough. */
  incremental?: boolean;
  /** A point that the trail must pass through. */
  through?: Position;
}

type Verified = AnswerOf<'verifyAudit'> & Pick<PassResult, 'handovers'> & { keyring: Keyring };

/** Verifies the live trail, signs a checkpoint of it, and sends that to whoever keeps one elsewhere. */
@Injectable()
export class VerificationService implements OnModuleInit {
  constructor(
    @InjectEntityManager() private readonly db: Reader,
    private readonly custody: Custody,
    private readonly trail: Trail,
    private readonly webhooks: WebhooksService,
    private readonly jobs: JobsService,
    private readonly log: Log,
  ) {}

  onModuleInit(): void {
    this.jobs.every('audit.verify', hour, async () => void (await this.verify(system, { incremental: true })));
  }

  /** Verifies with the keys that custody holds, never one that the database names. */
  async verify(actor: Actor, { checkpoint: earlier, incremental, through }: Request): Promise<Verified> {
    const { db } = this;
    const { stored, lastFailed } = await this.lastResult();
    const { head, keyring } = await headAndKeyring(db, this.custody);
    const terms = { head, keys: keyring.auditPublicKeys.map(rawKeyOf), earlier, stored, through };

    let start = incremental && !lastFailed ? startingPoint(head, keyring, stored, earlier) : undefined;
    let found = start && (await this.walk({ ...terms, start, archives: [] }));
    // A fault stays a fault until a whole pass finds none, and only a whole pass can say where the first one is.
    if (!found?.result.ok || found.sawFailure) [start, found] = [undefined, await this.wholePass(terms)];

    const { result, handovers } = found;
    const from = start && start.events + 1;
    const checkpoint = result.ok
      ? signHead(keyring, 'checkpoint', auditFormat, { events: head.seq, hash: head.hash })
      : null;
    const miscounted = result.ok && !start && !(await countsMatchTrail(db));
    // The log is kept apart from the database, so a checkpoint in it survives a rollback of the database.
    if (checkpoint) this.log.logger.info({ checkpoint }, 'audit trail verified');
    else this.log.logger.error({ firstBad: result.firstBad }, 'the audit trail does not verify');

    const detail = { ok: result.ok, events: result.events, firstBad: result.firstBad, from };
    const keep = async (change: Change) => {
      await change.db.query('INSERT INTO audit_verifications (result, checkpoint) VALUES ($1, $2)', [
        detail,
        checkpoint,
      ]);
      await this.webhooks.send(change, 'audit.verified', { ...detail, checkpoint, previous: stored ?? null });
    };
    try {
      await this.trail.change(actor, async (change) => {
        await keep(change);
        if (miscounted) {
          await discardCounts(change.db);
          change.record({ kind: 'audit.counts-corrected', outcome: 'failed' });
        }
        change.record({ kind: 'audit.verified', outcome: result.ok ? 'ok' : 'failed', detail });
      });
    } catch (error) {
      // A trail that has been tampered with may take no more events. That must not hide the verdict.
      if (result.ok) throw error;
      this.log.fault(error, 'a failed verification is not on the trail');
      await this.trail.change(system, keep);
    }
    return { ...result, from, checkpoint, handovers, keyring };
  }

  private async wholePass(terms: Omit<PassTerms, 'archives'>): Promise<PassResult> {
    const archives = await readArchives(this.db, terms.head);
    const found = await this.walk({ ...terms, archives });
    const seq = found.result.ok ? await alteredArchivedCounts(this.db, archives) : undefined;
    if (seq === undefined) return found;
    const firstBad = { seq, reason: 'the counts of the decryptions that were archived from here have been altered' };
    return { ...found, result: { ok: false, events: seq - 1, firstBad } satisfies Verification };
  }

  private async walk(terms: PassTerms): Promise<PassResult> {
    for await (const found of pass.stream(terms, rowsUpTo(this.db, terms.head, terms.start?.events))) return found;
    throw new Error('A verification gave no result.');
  }

  private async lastResult(): Promise<{ stored: Checkpoint | undefined; lastFailed: boolean }> {
    const [last] = await select<{ stored: Checkpoint | null; failed: boolean | null }>(
      this.db,
      `SELECT (SELECT checkpoint FROM audit_verifications WHERE checkpoint IS NOT NULL ORDER BY id DESC LIMIT 1) AS stored,
              (SELECT checkpoint IS NULL FROM audit_verifications ORDER BY id DESC LIMIT 1) AS failed`,
    );
    return { stored: last?.stored ?? undefined, lastFailed: last?.failed === true };
  }
}

/**
 * The older of the two checkpoints, if both will do. Only a verification's own counts, since an export's closing record
 * is signed unchecked. So does only the key in force, since a retired one could have signed anything.
 */
function startingPoint(
  head: StoredHead,
  keyring: Keyring,
  stored?: Checkpoint,
  earlier?: Checkpoint,
): Position | undefined {
  const willDo = (candidate: unknown) => {
    const checkpoint = checkpointSchema.safeParse(candidate).data;
    return checkpoint?.type === 'checkpoint' && isGenuine(checkpoint, [keyring.auditPublicKey]);
  };
  if (!stored || !willDo(stored) || (earlier && !willDo(earlier))) return undefined;
  // Two checkpoints of one length can differ, and only a pass that reads that event can tell which is right.
  if (earlier?.events === stored.events && earlier.hash !== stored.hash) return undefined;
  const { events, hash } = earlier && earlier.events < stored.events ? earlier : stored;
  return events > head.archived ? { events, hash } : undefined;
}
