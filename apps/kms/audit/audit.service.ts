import type { KeyObject } from 'node:crypto';
import { Injectable, type OnModuleInit } from '@nestjs/common';
import { InjectEntityManager } from '@nestjs/typeorm';
import type { AnswerOf, Checkpoint } from '#api';
import { toHex } from '#dukpt';
import { Custody } from '../custody/custody.js';
import { requireGeneration } from '../custody/generation.js';
import type { Keyring } from '../custody/keyring.js';
import type { Reader, Transaction } from '../database/access.js';
import { select } from '../database/select.js';
import type { Actor } from '../http/caller.js';
import type { In, Out } from '../http/routing.js';
import { JobsService } from '../jobs/jobs.service.js';
import { Log } from '../log.js';
import { hour } from '../time.js';
import { ChainVerifier } from './chain-verifier.js';
import { auditFormat, checkpointStatement, exportLine, genesis, handoverFormat } from './chain.js';
import { countsMatchTrail, discardCounts } from './counts.js';
import { rawKeyOf } from './handover.js';
import { lastVerification, type LastVerification } from './last-verification.js';
import { eventsUpTo, readHead, searchEvents, type StoredHead } from './reading.js';
import { system, Trail } from './trail.js';

const pemOf = (key: KeyObject) => key.export({ format: 'pem', type: 'spki' }).toString();

/** Searches, exports and verifies the trail. */
@Injectable()
export class AuditService implements OnModuleInit {
  constructor(
    @InjectEntityManager() private readonly db: Reader,
    private readonly custody: Custody,
    private readonly trail: Trail,
    private readonly jobs: JobsService,
    private readonly log: Log,
  ) {}

  onModuleInit(): void {
    this.jobs.every('audit.verify', 6 * hour, async () => void (await this.verify(system)));
  }

  search(input: In<'searchAudit'>): Out<'searchAudit'> {
    return searchEvents(this.db, input, input);
  }

  async state(): Out<'getAuditState'> {
    return { events: (await readHead(this.db)).seq, verified: await this.lastVerification() };
  }

  publicKeys(): AnswerOf<'getAuditKey'> {
    const { auditPublicKey, retiredAuditKeys } = this.custody.keyring;
    return { publicKey: pemOf(auditPublicKey), retiredKeys: retiredAuditKeys.map(pemOf) };
  }

  /** Records the export, then gives its text in pieces. */
  async export(actor: Actor): Promise<AsyncGenerator<string>> {
    await this.trail.record(actor, { kind: 'audit.exported' });
    return this.exportLines();
  }

  /** Verifies with the keys that custody holds, never one that the database names. */
  async verify(actor: Actor, earlier?: Checkpoint): Promise<AnswerOf<'verifyAudit'>> {
    const { db } = this;
    const stored = await this.lastCheckpoint();
    const { head, keyring } = await this.headAndKeyring();
    const chain = new ChainVerifier(keyring.auditPublicKey, keyring.auditPublicKeys, earlier);
    const storedIsGenuine = !stored || chain.expect(stored);
    for await (const events of eventsUpTo(db, head.last)) {
      for (const event of events) chain.add(event);
      if (chain.failed) break;
    }
    const reached = chain.head;
    if (reached.events < head.seq) chain.failAtEnd(`events are missing: the trail had reached event ${head.seq}`);
    else if (reached.events > head.seq) chain.failAtEnd(`the trail's head is at event ${head.seq}`, head.seq + 1);
    else if (reached.hash !== head.hash) chain.failAtEnd("the trail's head does not hold the last event's hash");
    if (!storedIsGenuine) chain.failAtEnd('the stored checkpoint has been altered, so events may be missing');

    const result = chain.result();
    const checkpoint = result.ok ? sign(keyring, 'checkpoint', auditFormat, reached) : null;
    const miscounted = result.ok && !(await countsMatchTrail(db));
    // The log is kept apart from the database, so a checkpoint in it survives a rollback of the database.
    if (checkpoint) this.log.logger.info({ checkpoint }, 'audit trail verified');
    else this.log.logger.error({ firstBad: result.firstBad }, 'the audit trail does not verify');

    const keep = (on: Transaction) =>
      on.query('INSERT INTO audit_verifications (result, checkpoint) VALUES ($1, $2)', [result, checkpoint]);
    try {
      await this.trail.change(actor, async (change) => {
        await keep(change.db);
        if (miscounted) {
          await discardCounts(change.db);
          change.record({ kind: 'audit.counts-corrected', outcome: 'failed' });
        }
        change.record({ kind: 'audit.verified', outcome: result.ok ? 'ok' : 'failed', detail: { ...result } });
      });
    } catch (error) {
      // A trail that has been tampered with may take no more events. That must not hide the verdict.
      if (result.ok) throw error;
      this.log.fault(error, 'a failed verification is not on the trail');
      await this.trail.change(system, (change) => keep(change.db));
    }
    return { ...result, checkpoint };
  }

  lastVerification(): Promise<LastVerification> {
    return lastVerification(this.db, this.custody.keyring.auditPublicKeys);
  }

  /** The closing record signs the head as it stands; a verifier finds any fault before it. */
  private async *exportLines(): AsyncGenerator<string> {
    const { db } = this;
    const { head, keyring } = await this.headAndKeyring();
    const keys = keyring.auditPublicKeys.map(rawKeyOf);
    const format = keys.length > 1 ? handoverFormat : auditFormat;
    if (keys.length > 1) yield `${JSON.stringify({ type: 'opening', format, keys })}\n`;
    let hash = genesis;
    let rows = 0;
    for await (const events of eventsUpTo(db, head.last)) {
      yield events.map(exportLine).join('');
      hash = events.at(-1)?.hash ?? hash;
      rows += events.length;
    }
    const events = Math.max(head.seq, rows);
    yield `${JSON.stringify(sign(keyring, 'closing', format, { events, hash }))}\n`;
  }

  /** The keyring is the one that was in force at that head. */
  private async headAndKeyring(): Promise<{ head: StoredHead; keyring: Keyring }> {
    const { keyring, generation } = this.custody;
    const head = await readHead(this.db);
    await requireGeneration(this.db, generation);
    return { head, keyring };
  }

  private async lastCheckpoint(): Promise<Checkpoint | undefined> {
    const [last] = await select<{ checkpoint: Checkpoint }>(
      this.db,
      'SELECT checkpoint FROM audit_verifications WHERE checkpoint IS NOT NULL ORDER BY id DESC LIMIT 1',
    );
    return last?.checkpoint;
  }
}

function sign(
  keyring: Keyring,
  type: Checkpoint['type'],
  format: number,
  head: { events: number; hash: string },
): Checkpoint {
  const record = { type, format, ...head, time: new Date().toISOString() };
  return { ...record, signature: toHex(keyring.signAudit(checkpointStatement(record))) };
}
