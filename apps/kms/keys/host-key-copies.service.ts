import { Injectable } from '@nestjs/common';
import type { Approval, Policy } from '#api';
import { ApprovalsService, type Ask } from '../approvals/approvals.service.js';
import { Trail } from '../audit/trail.js';
import { Custody } from '../custody/custody.js';
import type { Reader } from '../database/access.js';
import type { Actor } from '../http/caller.js';
import { PolicyService } from '../policy/policy.service.js';
import { conflict } from '../problem.js';
import { approvedHostKeys, copiesOf, missingCopy, recordCopy, usesToken } from './host-key-copies.js';
import { findKey, requireKey } from './keys.js';

const findHostKey = async (db: Reader, name: string) => requireKey(await findKey(db, name), ['host'], ['active']);

/** Reports host keys' copies to the policy, and records clones. */
@Injectable()
export class HostKeyCopiesService {
  private readonly askToConfirm: Ask<{ name: string; kcv: string; clone: string }>;

  constructor(
    private readonly custody: Custody,
    private readonly trail: Trail,
    approvals: ApprovalsService,
    policy: PolicyService,
  ) {
    policy.registerHostKeys(activeHostKeys);
    policy.registerWarnings('host-key-backup', async (db) =>
      (await activeHostKeys(db)).flatMap((key) => missingCopy(key, custody)?.message ?? []),
    );
    this.askToConfirm = approvals.define('key.confirm-clone', 'custodian', async (change, { name, clone }, request) => {
      const key = await findHostKey(change.db, name);
      await recordCopy(change.db, 'clone', key, clone);
      const confirmedBy = [...new Set([request.requestedBy, change.actor.name])];
      change.record({ kind: 'key.clone-confirmed', key, detail: { clone, confirmedBy } });
    });
  }

  /** Keyroom cannot see a second token, so two custodians confirm that it holds the key. */
  confirmClone(actor: Actor, name: string, clone: string): Promise<Approval> {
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

/** The host keys that a reader can be made to trust. */
async function activeHostKeys(db: Reader): Promise<Policy['hostKeys']> {
  const copies = [];
  for (const key of await approvedHostKeys(db)) {
    if (key.state === 'active' && !key.acceptOnly) copies.push(await copiesOf(db, key));
  }
  return copies;
}
