import { Injectable } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import type { Approval } from '#api';
import { Approvals, type Ask } from '../approvals/approvals.js';
import { Trail, type Actor } from '../audit/trail.js';
import { Custody } from '../custody/custody.js';
import { findKey, requireKey } from '../keys/keys.js';
import { conflict } from '../problem.js';
import { recordCopy, usesToken } from './host-key-copies.js';

const findHostKey = async (db: EntityManager, name: string) =>
  requireKey(await findKey(db, name), ['host'], ['active']);

/** Keyroom cannot see a second token, so two custodians state on the record that it holds a host key. */
@Injectable()
export class Clones {
  private readonly askToConfirm: Ask<{ name: string; kcv: string; clone: string }>;

  constructor(
    private readonly custody: Custody,
    private readonly trail: Trail,
    approvals: Approvals,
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
