import type { KeyObject } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { InjectEntityManager } from '@nestjs/typeorm';
import type { AnswerOf } from '#api';
import { Custody } from '../custody/custody.js';
import type { Reader } from '../database/access.js';
import type { Actor } from '../http/caller.js';
import type { In, Out } from '../http/routing.js';
import { Turn } from '../turn.js';
import { archiveFormat, rangeOf } from './archive-format.js';
import { auditFormat, exportLine, genesis, handoverFormat } from './chain.js';
import { rawKeyOf } from './handover.js';
import { lastVerification, type LastVerification } from './last-verification.js';
import { readArchives, readHead, rowsUpTo } from './reading.js';
import { searchEvents } from './search.js';
import { headAndKeyring, signHead } from './signing.js';
import { eventsOf } from './stored-rows.js';
import { Trail } from './trail.js';

const pemOf = (key: KeyObject) => key.export({ format: 'pem', type: 'spki' }).toString();

/** Searches and exports the trail. */
@Injectable()
export class AuditService {
  constructor(
    @InjectEntityManager() private readonly db: Reader,
    private readonly custody: Custody,
    private readonly trail: Trail,
  ) {}

  search(input: In<'searchAudit'>): Out<'searchAudit'> {
    return searchEvents(this.db, input, input);
  }

  async state(): Out<'getAuditState'> {
    const { seq: events, archived } = await readHead(this.db);
    return { events, archived, verified: await this.lastVerification() };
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

  lastVerification(): Promise<LastVerification> {
    return lastVerification(this.db, this.custody.keyring.auditPublicKeys);
  }

  /** The closing record signs the head as it stands; a verifier finds any fault before it. */
  private async *exportLines(): AsyncGenerator<string> {
    const { db } = this;
    const { head, keyring } = await headAndKeyring(db, this.custody);
    const keys = keyring.auditPublicKeys.map(rawKeyOf);
    const archives = head.archived > 0 ? (await readArchives(db, head)).map(rangeOf) : undefined;
    const format = archives ? archiveFormat : keys.length > 1 ? handoverFormat : auditFormat;
    if (format !== auditFormat) yield `${JSON.stringify({ type: 'opening', format, keys, archives })}\n`;
    let hash = genesis;
    let count = 0;
    for await (const rows of rowsUpTo(db, head)) {
      const turn = new Turn();
      let text = '';
      for (const row of rows) {
        if (turn.isOver) await turn.next();
        for (const event of eventsOf(row)) {
          text += exportLine(event);
          hash = event.hash;
          count++;
        }
      }
      yield text;
    }
    const events = Math.max(head.seq, count);
    yield `${JSON.stringify(signHead(keyring, 'closing', format, { events, hash }))}\n`;
  }
}
