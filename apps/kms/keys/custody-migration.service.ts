import { Injectable } from '@nestjs/common';
import { In as OneOf, IsNull, Not } from 'typeorm';
import type { Approval } from '#api';
import { ApprovalsService, type Ask } from '../approvals/approvals.service.js';
import type { Change } from '../audit/change.js';
import { Trail } from '../audit/trail.js';
import { Custody } from '../custody/custody.js';
import { Arrival } from '../custody/pkcs11/arrival.js';
import { requireFit } from '../custody/pkcs11/check.js';
import type { TokenIdentity } from '../custody/pkcs11/token.js';
import type { ApprovalRecord } from '../database/entities/approval.entity.js';
import { InstallationRecord } from '../database/entities/installation.entity.js';
import { KeyRecord } from '../database/entities/key.entity.js';
import type { Caller } from '../http/caller.js';
import { Log } from '../log.js';
import { conflict } from '../problem.js';
import { abortOpenCeremonies } from './ceremonies.js';
import { RekeyingService } from './rekeying.service.js';
import { describeToken, requireSameToken } from './token-requests.js';

interface Request {
  token: TokenIdentity;
  /** The key types that the token cannot serve. */
  lacks: string[];
}

/**
 * Moves software custody into a token. The token only gains objects, and the database changes in one transaction, so
 * at any moment the installation is wholly in one custody or the other.
 */
@Injectable()
export class CustodyMigrationService {
  private readonly ask: Ask<Request>;

  constructor(
    private readonly custody: Custody,
    private readonly trail: Trail,
    private readonly approvals: ApprovalsService,
    private readonly rekeying: RekeyingService,
    private readonly log: Log,
  ) {
    this.ask = approvals.define<Request>(
      'custody.migrate',
      'custodian',
      (change, content, request) => this.migrate(change, content, request),
      { exclusive: true },
    );
  }

  async request(caller: Caller, without: string[]): Promise<Approval> {
    this.requireSoftware();
    const report = await this.custody.tokens.rehearse();
    requireFit(report, without);
    const { token: label, maker, model, serial } = report;
    const token = { label, maker, model, serial };
    const lacks = report.keyTypes.filter(({ ok }) => !ok).map(({ type }) => type);
    const work = async (change: Change) => {
      const stuck = await change.db.findOneBy(KeyRecord, { type: OneOf(lacks), material: Not(IsNull()) });
      if (stuck) {
        throw conflict(
          'hsm_unsupported',
          `The token "${label}" cannot serve ${stuck.type} keys, and "${stuck.name}" is one. Nothing was changed.`,
        );
      }
      return this.ask(change, 'custody', `Move every key into ${describeToken(token)}, for good`, { token, lacks });
    };
    // A test installation grants the request at once.
    return this.trail.change(caller, work, { exclusive: !this.custody.production });
  }

  private async migrate(change: Change, { token }: Request, request: ApprovalRecord): Promise<void> {
    await change.begun;
    this.requireSoftware();
    const { tokens } = this.custody;
    requireSameToken(token, await tokens.identify());
    const reason = 'The keys have moved into a token.';
    await abortOpenCeremonies(change, ({ kind }) => kind === 'master-key', reason);
    await this.approvals.withdraw(
      change,
      { action: OneOf(['custody.migrate', 'custody.auto-unseal']) },
      reason,
      request,
    );
    const keys = await change.db.countBy(KeyRecord, { material: Not(IsNull()) });
    const installation = await change.db.findOneByOrFail(InstallationRecord, { custody: 'software' });

    const backend = await tokens.connect(installation, true);
    const arrival = new Arrival(backend, request.id);
    change.onRollback.push(() => arrival.undo());
    this.rekeying.moveTo(change, backend, null);
    const custodians = [...new Set([request.requestedBy, change.actor.name])];
    change.record({ kind: 'custody.migrated', detail: { token, keys, custodians } });

    const tidying = (error: unknown) => this.log.fault(error, 'tidying the token after the migration');
    change.onCommit.push(() => arrival.settle().catch(tidying));
    const { autoUnseal } = installation;
    if (autoUnseal) change.onCommit.push(() => tokens.eraseUnsealingKey(installation, autoUnseal.salt).catch(tidying));
  }

  private requireSoftware(): void {
    if (this.custody.status().custody !== 'software')
      throw conflict('wrong_custody', 'The keys are in a token already.');
  }
}
