import { randomUUID } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { InjectEntityManager } from '@nestjs/typeorm';
import type { Approval, KsnRange } from '#api';
import { ApprovalsService, type Ask } from '../approvals/approvals.service.js';
import type { Change } from '../audit/change.js';
import { Trail } from '../audit/trail.js';
import { Custody } from '../custody/custody.js';
import type { Reader } from '../database/access.js';
import { requireUnaltered } from '../database/authenticated-row.js';
import { KsnRangeRecord } from '../database/entities/ksn-range.entity.js';
import { given, paginate } from '../database/paging.js';
import { findRow, insertRow, saveRow } from '../database/rows.js';
import { select } from '../database/select.js';
import { currentLineage, lockRanges, rangeWarnings, stateOf } from '../devices/ksn-allocation.js';
import { highestNumber, keySetOf, ksnOf, prefixOf, rangeName } from '../devices/ksn-numbers.js';
import { allocatedRange, meet } from '../devices/ksn-ranges.js';
import { requireAllocatable } from '../devices/ksn-registry.js';
import type { Caller } from '../http/caller.js';
import type { In, Out } from '../http/routing.js';
import { findMerchant } from '../merchants/merchants.js';
import { conflict, invalid, notFound } from '../problem.js';
import { requireAssigned } from './assignment.js';
import { findKey, requireActive } from './keys.js';

interface Addition extends In<'addKsnRange'> {
  id: string;
  kcv: string;
  firstKsn: string;
  lastKsn: string;
  warning?: string;
}

interface Resumption extends In<'resumeKsnRange'> {
  /** The next number as this database remembers it. */
  recordedNext: number;
  /** A request must not outlive the database that it was made in. */
  lineage: string;
  warning: string;
}

const resumeWarning =
  'This database may have forgotten numbers that were given. Check the new next number against the devices, the ' +
  'exported files and any later copy of the trail: a number that serves twice gives two devices one key.';

const restoredWarning =
  'This installation was restored from a backup, which knows no range that was added after it. ' +
  'Make sure that these numbers have never been given.';

/** The ranges of device numbers from which Keyroom chooses KSNs. */
@Injectable()
export class KsnRangesService {
  private readonly askToAdd: Ask<Addition>;
  private readonly askToResume: Ask<Resumption>;

  constructor(
    @InjectEntityManager() private readonly db: Reader,
    private readonly custody: Custody,
    private readonly trail: Trail,
    private readonly approvals: ApprovalsService,
  ) {
    const insert = (change: Change, content: Addition) => this.insert(change, content);
    this.askToAdd = approvals.define('ksn-range.add', 'custodian', insert, { alone: true });
    this.askToResume = approvals.define('ksn-range.resume', 'custodian', reopen);
  }

  async list({ key, ...paging }: In<'listKsnRanges'>): Out<'listKsnRanges'> {
    const lineage = await currentLineage(this.db);
    const query = this.db.createQueryBuilder(KsnRangeRecord, 'range').where(given({ key }));
    return paginate(query, 'seq', paging, (range) => rangeView(range, lineage));
  }

  add(caller: Caller, input: In<'addKsnRange'>): Out<'addKsnRange'> {
    const ask = async (change: Change) => {
      const { key, numbers, range } = await this.addable(change.db, input);
      const restored = await select(change.db, `SELECT FROM audit_events WHERE kind = 'backup.restored' LIMIT 1`);
      const warning = restored.length > 0 ? restoredWarning : undefined;
      const content = { ...input, id: randomUUID(), kcv: key.kcv, firstKsn: range.first, lastKsn: range.last, warning };
      const approval = await this.askToAdd(change, key.name, `Allocate from the ${rangeName(numbers)}`, content);
      return withRange(change.db, content.id, approval);
    };
    // A test installation approves at once, so this change must run alone there.
    return this.trail.change(caller, ask, { alone: !this.custody.production });
  }

  /** This only takes a right away, so one custodian may do it at once. */
  hold(caller: Caller, { id, reason }: In<'holdKsnRange'>): Out<'holdKsnRange'> {
    return this.trail.change(caller, async (change) => {
      await this.approvals.withdraw(change, { action: 'ksn-range.resume', subject: id }, 'The range was put on hold.');
      const range = await saveRow(change.db, await lockRange(change, id), { lineage: null });
      const key = await findKey(change.db, range.key);
      change.record({ kind: 'ksn-range.held', key, merchant: range.merchant, detail: { id, reason } });
      return rangeView(range, await currentLineage(change.db));
    });
  }

  resume(caller: Caller, input: In<'resumeKsnRange'>): Out<'resumeKsnRange'> {
    return this.trail.change(caller, async (change) => {
      const { range, lineage } = await resumable(change, input);
      const content = { ...input, recordedNext: Number(range.next), lineage, warning: resumeWarning };
      const summary = `Resume the ${rangeName(range)}, at ${input.next}`;
      return withRange(change.db, input.id, await this.askToResume(change, input.id, summary, content));
    });
  }

  private async insert(change: Change, content: Addition): Promise<void> {
    const { db } = change;
    const { id, merchant, keySet, first, last } = content;
    const { key, numbers } = await this.addable(db, content);
    await insertRow(db, KsnRangeRecord, { id, ...numbers, next: numbers.first, lineage: await currentLineage(db) });
    change.record({ kind: 'ksn-range.added', key, merchant, detail: { id, keySet, first, last } });
  }

  private async addable(db: Reader, { name, merchant, keySet, first, last }: In<'addKsnRange'>) {
    const key = requireActive(await findKey(db, name), 'bdk-tdes', 'bdk-aes');
    const prefix = prefixOf(key.type, keySet);
    if (first > last) throw invalid('bad_range', `The first number, ${first}, is above the last, ${last}.`);
    if (last > highestNumber(prefix)) {
      throw invalid(
        'bad_range',
        `A key set has the device numbers 0 to ${highestNumber(prefix)}. Use a second for more.`,
      );
    }
    await findMerchant(db, merchant);
    await requireAssigned(db, [key], merchant);
    const numbers = { key: name, merchant, prefix, first: String(first), last: String(last) };
    const range = allocatedRange(key, numbers);
    await requireAllocatable(db, range, this.custody.production);
    // Under another BDK, only the record keeps the two apart, and that of a held range may have gaps.
    const lineage = await currentLineage(db);
    for (const other of await db.findBy(KsnRangeRecord, { prefix })) {
      if (stateOf(other, lineage) !== 'held' || !meet(range, allocatedRange(key, other))) continue;
      throw conflict('range_held', rangeWarnings(other, lineage).join(' '));
    }
    return { key, numbers, range };
  }
}

async function lockRange(change: Change, id: string): Promise<KsnRangeRecord> {
  const read = async () => {
    const range = await findRow(change.db, KsnRangeRecord, { id });
    if (!range) throw notFound('range', id);
    return requireUnaltered(range);
  };
  await lockRanges(change, (await read()).merchant);
  return read();
}

async function resumable(change: Change, { id, next }: In<'resumeKsnRange'>) {
  const range = await lockRange(change, id);
  const lineage = await currentLineage(change.db);
  const state = stateOf(range, lineage);
  if (state !== 'held') throw conflict('wrong_range_state', `The ${rangeName(range)}, is ${state}, not on hold.`);
  const end = Number(range.last) + 1;
  if (next < Number(range.next) || next > end) {
    throw invalid('bad_range', `The next number must be from ${range.next} to ${end}, which ends the range.`);
  }
  return { range, lineage };
}

async function reopen(change: Change, content: Resumption): Promise<void> {
  const { id, next, recordedNext, reason } = content;
  const { range, lineage } = await resumable(change, content);
  if (lineage !== content.lineage) {
    throw conflict('content_changed', 'The database has been replaced since this request. Ask again.');
  }
  await saveRow(change.db, range, { next: String(next), lineage });
  const key = await findKey(change.db, range.key);
  change.record({
    kind: 'ksn-range.resumed',
    key,
    merchant: range.merchant,
    detail: { id, next, recordedNext, reason },
  });
}

async function withRange(db: Reader, id: string, approval: Approval) {
  const range = approval.state === 'approved' ? await findRow(db, KsnRangeRecord, { id }) : null;
  return { range: range && rangeView(range, await currentLineage(db)), approval };
}

function rangeView(range: KsnRangeRecord, lineage: string): KsnRange {
  const { id, key, merchant, prefix } = range;
  const [first, last, next] = [Number(range.first), Number(range.last), Number(range.next)];
  return {
    id,
    key,
    merchant,
    keySet: keySetOf(prefix),
    first,
    last,
    next,
    left: last - next + 1,
    firstKsn: ksnOf(prefix, first),
    lastKsn: ksnOf(prefix, last),
    state: stateOf(range, lineage),
    warnings: rangeWarnings(range, lineage),
    createdAt: range.createdAt.toISOString(),
  };
}
