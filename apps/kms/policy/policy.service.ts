import { Injectable } from '@nestjs/common';
import { policyControls, policyDescriptions, type Approval, type Policy, type PolicyControl } from '#api';
import { ApprovalsService, type Ask } from '../approvals/approvals.service.js';
import { findWaiting } from '../approvals/waiting.js';
import { Trail, type Change } from '../audit/trail.js';
import { sharedSerialWarnings } from '../batches/shared-serials.js';
import { Custody } from '../custody/custody.js';
import type { Reader } from '../database/access.js';
import { Database } from '../database/database.js';
import { policyId, PolicyRecord } from '../database/entities/policy.entity.js';
import { replaceRow } from '../database/replace-row.js';
import type { Actor } from '../http/caller.js';
import { approvedHostKeys, copiesOf, missingCopy } from '../keys/host-key-copies.js';
import { controlsOn, isOn } from './controls.js';

/** So that nothing which began under the old policy commits under the new one. */
const alone = { alone: true };

/** One administrator turns a control on. Turning it off takes two. */
@Injectable()
export class PolicyService {
  private readonly askToRelax: Ask<{ control: PolicyControl; noLongerHolds: string }>;

  constructor(
    private readonly database: Database,
    private readonly custody: Custody,
    private readonly trail: Trail,
    private readonly approvals: ApprovalsService,
  ) {
    this.askToRelax = approvals.define(
      'policy.relax',
      'administrator',
      (change, { control }) => store(change, control, false),
      alone,
    );
  }

  async show(): Promise<Policy> {
    const { db } = this.database;
    const on = await controlsOn(db);
    const controls = [];
    for (const name of policyControls) {
      const waiting = (await findWaiting(db, 'policy.relax', name))?.id ?? null;
      controls.push({ name, on: on.includes(name), description: policyDescriptions[name], waiting });
    }
    const hostKeys = await activeHostKeys(db);
    const warnings = [
      ...(on.includes('host-key-backup')
        ? hostKeys.flatMap((key) => missingCopy(key, this.custody)?.message ?? [])
        : []),
      ...(on.includes('one-batch-per-serial') ? await sharedSerialWarnings(db) : []),
    ];
    return { controls, hostKeys, warnings };
  }

  /** Gives the request to turn it off, if there is one. Asking twice gives the request that already waits. */
  set(actor: Actor, control: PolicyControl, on: boolean): Promise<Approval | null> {
    return this.trail.change(
      actor,
      (change) => (on ? this.turnOn(change, control) : this.turnOff(change, control)),
      alone,
    );
  }

  private async turnOn(change: Change, control: PolicyControl): Promise<null> {
    const reason = `${change.actor.name} turned the control on again.`;
    await this.approvals.withdraw(change, { action: 'policy.relax', subject: control }, reason);
    await store(change, control, true);
    return null;
  }

  private async turnOff(change: Change, control: PolicyControl): Promise<Approval | null> {
    if (!(await isOn(change.db, control))) return null;
    const waiting = await findWaiting(change.db, 'policy.relax', control);
    if (waiting) return this.approvals.view(waiting);
    const content = { control, noLongerHolds: policyDescriptions[control] };
    return this.askToRelax(change, control, `Turn off the control ${control}`, content);
  }
}

/** A row that was altered or deleted reads as having every control on, and is written back like that. */
async function store(change: Change, control: PolicyControl, on: boolean): Promise<void> {
  const before = await controlsOn(change.db);
  const controls = policyControls.filter((name) => (name === control ? on : before.includes(name)));
  await replaceRow(change.db, PolicyRecord, { id: policyId, controls });
  change.record({ kind: 'policy.changed', detail: { control, on, wasOn: before.includes(control), controls } });
}

/** Those that a reader can be made to trust. */
async function activeHostKeys(db: Reader): Promise<Policy['hostKeys']> {
  const copies = [];
  for (const key of await approvedHostKeys(db)) {
    if (key.state === 'active' && !key.acceptOnly) copies.push(await copiesOf(db, key));
  }
  return copies;
}
