import type { KeyObject } from 'node:crypto';
import { Controller } from '@nestjs/common';
import { Custody } from '../custody/custody.js';
import { Database } from '../database/database.js';
import type { Caller } from '../http/caller.js';
import { download, Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { AuditService } from './audit.service.js';
import { readHead, searchEvents } from './reading.js';
import { Trail } from './trail.js';

const pemOf = (key: KeyObject) => key.export({ format: 'pem', type: 'spki' }).toString();

@Controller()
export class AuditController {
  constructor(
    private readonly database: Database,
    private readonly custody: Custody,
    private readonly trail: Trail,
    private readonly evidence: AuditService,
  ) {}

  @Handles('searchAudit')
  search(@Input() input: In<'searchAudit'>): Out<'searchAudit'> {
    return searchEvents(this.database.db, input, input);
  }

  @Handles('exportAudit')
  async export(@Who() caller: Caller) {
    await this.trail.record(caller, { kind: 'audit.exported' });
    return download(this.evidence.export(), 'application/x-ndjson', 'keyroom-audit.jsonl');
  }

  @Handles('getAuditKey')
  publicKey(): Awaited<Out<'getAuditKey'>> {
    const { auditPublicKey, retiredAuditKeys } = this.custody.keyring;
    return { publicKey: pemOf(auditPublicKey), retiredKeys: retiredAuditKeys.map(pemOf) };
  }

  @Handles('verifyAudit')
  verify(@Input() { checkpoint }: In<'verifyAudit'>, @Who() caller: Caller): Out<'verifyAudit'> {
    return this.evidence.verify(caller, checkpoint);
  }

  @Handles('getAuditState')
  async state(): Out<'getAuditState'> {
    return { events: (await readHead(this.database.db)).seq, verified: await this.evidence.lastVerification() };
  }
}
