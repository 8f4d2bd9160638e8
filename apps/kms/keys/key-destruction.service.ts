import { Injectable, type OnModuleInit } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { In, IsNull, JsonContains, Not } from 'typeorm';
import type { Key, KeyGrant } from '#api';
import { ApprovalsService, type Ask } from '../approvals/approvals.service.js';
import type { Change } from '../audit/change.js';
import { readArchives, readHead } from '../audit/reading.js';
import { searchEvents } from '../audit/search.js';
import { system, Trail } from '../audit/trail.js';
import { KeyStore } from '../custody/key-store.js';
import type { Reader, ReadRepository } from '../database/access.js';
import { KeyRecord } from '../database/entities/key.entity.js';
import { saveRow } from '../database/rows.js';
import { select } from '../database/select.js';
import { devicesWithKey, firstSerials } from '../devices/queries.js';
import type { Caller } from '../http/caller.js';
import { JobsService } from '../jobs/jobs.service.js';
import { isOn } from '../policy/controls.js';
import { conflict, type Problem } from '../problem.js';
import { day, fromNow, iso, isPast, minute } from '../time.js';
import {
  findKey,
  keyView,
  requireMaterial,
  requireNotScheduledForDestruction,
  sameGrants,
  withApproval,
  type KeyChange,
} from './keys.js';

const delayDays = 7;

/** A request from release 0.1.0 has only the first three fields. */
interface Request {
  name: string;
  kcv: string;
  reason: string;
  grants?: KeyGrant[];
  lastUsedAt?: string | null;
  waitsDays?: number;
}

/** Destroys keys. A key is erased only if it has not been used since the last use that its request shows. */
@Injectable()
export class KeyDestructionService implements OnModuleInit {
  private readonly ask: Ask<Request>;

  constructor(
    @InjectRepository(KeyRecord) private readonly keys: ReadRepository<KeyRecord>,
    private readonly store: KeyStore,
    private readonly trail: Trail,
    private readonly approvals: ApprovalsService,
    private readonly jobs: JobsService,
  ) {
    this.ask = approvals.define('key.destroy', 'custodian', (change, request) => this.approve(change, request));
  }

  onModuleInit(): void {
    this.jobs.every('keys.destroy', 5 * minute, () => this.destroyDue());
  }

  request(caller: Caller, name: string, reason: string): Promise<KeyChange> {
    return this.trail.change(caller, async (change) => {
      const { db } = change;
      const key = await destroyable(db, name);
      const { kcv, grants } = key;
      const lastUsedAt = await lastUse(db, key);
      const waitsDays = (await isOn(db, 'destruction-delay')) ? delayDays : undefined;
      const merchants = [...new Set(grants.map(({ merchant }) => merchant))];
      const facts = [
        merchants.length > 0 && `it is still granted to ${merchants.slice(0, 10).join(', ')}`,
        lastUsedAt !== null && `it was last used on ${lastUsedAt.slice(0, 10)}`,
      ].filter(Boolean);
      const summary = `Destroy the key ${name} for good${facts.length > 0 ? `: ${facts.join(', and ')}` : ''}`;
      const content = { name, kcv, reason, grants, lastUsedAt, waitsDays };
      return withApproval(db, name, await this.ask(change, name, summary, content));
    });
  }

  /** Cancelling loses nothing, so one custodian may do it at once. */
  cancel(caller: Caller, name: string, reason: string): Promise<Key> {
    return this.trail.change(caller, async (change) => {
      await this.approvals.withdraw(
        change,
        { action: 'key.destroy', subject: name },
        'The destruction was called off.',
      );
      const key = await findKey(change.db, name, 'change');
      if (!key.destruction) throw conflict('not_scheduled', `The key "${name}" is not waiting to be destroyed.`);
      await cancelSchedule(change, key, reason);
      return keyView(key);
    });
  }

  /** One key's failure does not hold up the others. */
  async destroyDue(): Promise<void> {
    const faults: unknown[] = [];
    for (const { name } of (await this.keys.findBy({ destruction: Not(IsNull()) })).filter(isDue)) {
      await this.trail.change(system, (change) => this.finish(change, name)).catch((error) => faults.push(error));
    }
    if (faults.length > 0) throw faults[0];
  }

  private async approve(change: Change, { name, kcv, reason, grants = [], lastUsedAt = null, waitsDays }: Request) {
    const { db } = change;
    const key = await destroyable(db, name);
    if (key.kcv !== kcv || !sameGrants(key.grants, grants)) {
      throw conflict('content_changed', `"${name}" or its grants are not as this request shows them. Ask again.`);
    }
    if (await lastUse(db, key, lastUsedAt)) {
      throw conflict(
        'content_changed',
        `"${name}" has been used since the last use that this request shows. To destroy it anyway, suspend it and ask again.`,
      );
    }
    if (waitsDays === undefined && !(await isOn(db, 'destruction-delay'))) return this.destroy(change, key, reason);
    const at = fromNow(delayDays * day).toISOString();
    await saveRow(db, key, { destruction: { at, reason, lastUsedAt } });
    change.record({ kind: 'key.destruction-scheduled', key, detail: { at, reason } });
    change.invalidateCaches(`key ${key.name}`);
  }

  private async finish(change: Change, name: string): Promise<void> {
    const key = await findKey(change.db, name, 'change');
    if (!key.destruction || !isDue(key)) return;
    const { reason, lastUsedAt } = key.destruction;
    const used = await lastUse(change.db, key, lastUsedAt);
    const obstacle = used ? `"${name}" was used on ${used.slice(0, 10)}.` : (await inUse(change.db, key))?.message;
    await (obstacle === undefined ? this.destroy(change, key, reason) : cancelSchedule(change, key, obstacle));
  }

  private async destroy(change: Change, key: KeyRecord, reason: string): Promise<void> {
    const handle = { ...key };
    const cleared = { material: null, grants: [], assignedTo: null, suspendedFrom: null, destruction: null };
    await saveRow(change.db, key, { state: 'destroyed', ...cleared });
    const action = In(['key.export', 'key.export-initial', 'key.export-partner']);
    await this.approvals.eraseResults(change, { action, subject: key.name });
    await this.approvals.eraseResults(change, { action, content: JsonContains({ kek: key.name }) });
    change.record({ kind: 'key.destroyed', key, detail: { reason } });
    change.invalidateCaches(`key ${key.name}`);
    await change.confirmCaller();
    // Before the commit, so that the record never says "destroyed" of a key that the token still holds.
    await this.store.erase(handle);
  }
}

const isDue = ({ destruction }: KeyRecord) => destruction !== null && isPast(new Date(destruction.at));

async function cancelSchedule(change: Change, key: KeyRecord, reason: string): Promise<void> {
  await saveRow(change.db, key, { destruction: null });
  change.record({ kind: 'key.destruction-called-off', key, detail: { reason } });
  change.invalidateCaches(`key ${key.name}`);
}

async function destroyable(db: Reader, name: string): Promise<KeyRecord> {
  const key = requireNotScheduledForDestruction(requireMaterial(await findKey(db, name, 'change')));
  const refusal = await inUse(db, key);
  if (refusal) throw refusal;
  return key;
}

async function inUse(db: Reader, key: KeyRecord): Promise<Problem | undefined> {
  const { count, serials } = await firstSerials(devicesWithKey(db, key, 'now'));
  if (count === 0) return undefined;
  const some = `${serials.slice(0, 5).join(', ')}${count > 5 ? ` and ${count - 5} more` : ''}`;
  return conflict('key_in_use', `"${key.name}" is still trusted or used by ${some}. Re-key or retire them first.`);
}

const lastWrapping = `SELECT max(decided_at) AS time FROM approvals
  WHERE state = 'approved' AND content->>'kek' = $1 AND decided_at > $2`;
const lastLoad = `SELECT time FROM audit_events
  WHERE outcome = 'ok' AND key = $1 AND kind LIKE 'device.%' AND time > $2 ORDER BY seq DESC LIMIT 1`;

/** When the key was last used for a swipe, a device or a key block, if that was later than `after`. */
async function lastUse(db: Reader, { name, type }: KeyRecord, after: string | null = null): Promise<string | null> {
  // Wrapping keys, exchange keys and processors' keys are never the `key` of the event that records their use.
  const wraps = /^(kek|exchange)-/.test(type);
  const [use] = await select<{ time: Date | null }>(db, wraps ? lastWrapping : lastLoad, [name, after ?? '-infinity']);
  if (wraps) return iso(use?.time ?? null);
  const role = type.startsWith('data-') ? { kind: 'card.reencrypted', processorKey: name } : { key: name };
  const filters = { ...role, outcome: 'ok', show: 'decryptions', from: after ?? undefined } as const;
  const [swipe] = (await searchEvents(db, filters, { limit: 1 })).items;
  const archives = await readArchives(db, await readHead(db));
  const archived = archives.flatMap(({ lastUses }) => Object.entries(lastUses).filter(([key]) => key === name));
  const times = [iso(use?.time ?? null), swipe?.time, ...archived.map(([, time]) => time)];
  return (
    times
      .filter((time) => time && time > (after ?? ''))
      .sort()
      .at(-1) ?? null
  );
}
