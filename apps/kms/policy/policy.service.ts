import { Injectable } from '@nestjs/common';
import { InjectEntityManager } from '@nestjs/typeorm';
import { policyControls, policyDescriptions, type Approval, type Policy, type PolicyControl } from '#api';
import { ApprovalsService, type Ask } from '../approvals/approvals.service.js';
import { findWaiting } from '../approvals/waiting.js';
import type { Change } from '../audit/change.js';
import { Trail } from '../audit/trail.js';
import type { Reader } from '../database/access.js';
import { policyId, PolicyRecord } from '../database/entities/policy.entity.js';
import { replaceRow } from '../database/replace-row.js';
import type { Actor } from '../http/caller.js';
import { controlsOn, isOn } from './controls.js';

type Lookup<T> = (db: Reader) => Promise<T>;

/** So that nothing which began under the old policy commits under the new one. */
const alone = { alone: true };

/** One administrator turns a control on. Turning it off takes two. */
@Injectable()
export class PolicyService {
  private readonly askToRelax: Ask<{ control: PolicyControl; noLongerHolds: string }>;
  private readonly warnings = new Map<PolicyControl, Lookup<string[]>>();
  private hostKeys: Lookup<Policy['hostKeys']> = () => Promise.resolve([]);

  constructor(
    @InjectEntityManager() private readonly db: Reader,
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

  /** For the feature that enforces a control: `find` describes what does not meet it, while it is on. */
  registerWarnings(control: PolicyControl, find: Lookup<string[]>): void {
    this.warnings.set(control, find);
  }

  /** For the keys feature: `find` lists the host keys and their copies, which are shown with the policy. */
  registerHostKeys(find: Lookup<Policy['hostKeys']>): void {
    this.hostKeys = find;
  }

  async show(): Promise<Policy> {
    const { db } = this;
    const on = await controlsOn(db);
    const controls = [];
    for (const name of policyControls) {
      const waiting = (await findWaiting(db, 'policy.relax', name))?.id ?? null;
      controls.push({ name, on: on.includes(name), description: policyDescriptions[name], waiting });
    }
    const warnings = [];
    for (const control of on) warnings.push(...((await this.warnings.get(control)?.(db)) ?? []));
    return { controls, hostKeys: await this.hostKeys(db), warnings };
  }

  /** `approval` is the request to turn the control off, if one is needed. Asking twice gives the same request. */
  async set(actor: Actor, control: PolicyControl, on: boolean): Promise<Policy & { approval: Approval | null }> {
    const work = (change: Change) => (on ? this.turnOn(change, control) : this.turnOff(change, control));
    const approval = await this.trail.change(actor, work, alone);
    return { ...(await this.show()), approval };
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
