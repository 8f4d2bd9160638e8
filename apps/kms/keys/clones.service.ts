import { Injectable } from '@nestjs/common';
import type { Approval } from '#api';
import { ApprovalsService, type Ask } from '../approvals/approvals.service.js';
import { Trail } from '../audit/trail.js';
import { Custody } from '../custody/custody.js';
import type { Reader } from '../database/access.js';
import type { Actor } from '../http/caller.js';
import { conflict } from '../problem.js';
import { recordCopy, usesToken } from './host-key-copies.js';
import { findKey, requireKey } from './keys.js';

const findHostKey = async (db: Reader, name: string) => requireKey(await findKey(db, name), ['host'], ['active']);

/** Keyroom cannot see a second token, so two custodians state on the record that it holds a host key. */
@Injectable()
export class ClonesService {
  private readonly askToConfirm: Ask<{ name: string; kcv: string; clone: string }>;

  constructor(
    private readonly custody: Custody,
    private readonly trail: Trail,
    approvals: ApprovalsService,
  ) {
    this.askToConfirm = approvals.define('key.confirm-clone', 'custodian', async (change, { name, clone }, request) => {
      const key = await findHostKey(change.db, name);
      await recordCopy(change.db, 'clone', key, clone);
      const confirmedBy = [...new Set([request.requestedBy, change.actor.name])];
      change.record({ kind: 'key.clone-confirmed', key, detail: { clone, confirmedBy } });
    });
  }

  confirm(actor: Actor, name: string, clone: string): Promise<Approval> {
    if (!usesToken(this.custody)) {
      throw conflict('no_token', 'This installation has no token to clone. A backup holds its keys: keyroom backup');
    }
    return this.trail.change(actor, async (change) => {
      const { kcv } = await findHostKey(change.db, name);
      const summary = `Confirm that the host key ${name} (${kcv}) is in the clone ${clone}`;
      return this.askToConfirm(change, name, summary, { name, kcv, clone });
    });
  }
}
