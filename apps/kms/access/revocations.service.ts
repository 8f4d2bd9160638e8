import { Injectable } from '@nestjs/common';
import { In as AnyOf } from 'typeorm';
import { ApprovalsService } from '../approvals/approvals.service.js';
import type { Change } from '../audit/change.js';
import { ApprovalRecord } from '../database/entities/approval.entity.js';
import { StationRecord } from '../database/entities/station.entity.js';
import { saveRow } from '../database/rows.js';
import { revokeTokens } from './tokens.js';

type Hook = (change: Change, name: string, happened: string) => Promise<void>;

/**
 * Ends what a user leaves behind when they are disabled, reset, suspended or given other roles. Call it in a change
 * that runs alone. `happened` completes the recorded reason "NAME was ...", and `granting` is the request being
 * approved.
 */
@Injectable()
export class RevocationsService {
  private readonly custodianHooks: Hook[] = [];

  constructor(private readonly approvals: ApprovalsService) {}

  /** `hook` runs in each change after which a user may no longer act as a custodian. */
  onCustodianRemoved(hook: Hook): void {
    this.custodianHooks.push(hook);
  }

  async endCustodianDuties(change: Change, name: string, happened: string): Promise<void> {
    for (const hook of this.custodianHooks) await hook(change, name, happened);
  }

  /** Ends the user's tokens, logins and requests, and the station codes that came with those requests. */
  async revokeAccess(change: Change, name: string, happened: string, granting?: ApprovalRecord): Promise<void> {
    const { db } = change;
    await revokeTokens(change, { owner: name });
    await this.approvals.withdraw(
      change,
      { requestedBy: name },
      `${name}, who asked for it, was ${happened}.`,
      granting,
    );
    await this.approvals.eraseResults(change, { requestedBy: name });
    for (const station of await db.findBy(StationRecord, { state: 'invited', invitedBy: name })) {
      await saveRow(db, station, { state: 'revoked', codeDigest: null });
      const reason = `${name}, who holds its enrolment code, was ${happened}.`;
      change.record({ kind: 'station.revoked', detail: { station: station.name, reason } });
    }
  }

  /** Withdraws requests to reset, change or bind the user, since approving one later would undo this change. */
  withdrawRequestsAbout(change: Change, name: string, happened: string, granting?: ApprovalRecord): Promise<void> {
    const about = { action: AnyOf(['user.reset', 'user.change', 'user.bind'] as const), subject: name };
    return this.approvals.withdraw(change, about, `${name} was ${happened} after it was asked for.`, granting);
  }
}
