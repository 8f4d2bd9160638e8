import { Injectable } from '@nestjs/common';
import { InjectEntityManager } from '@nestjs/typeorm';
import { In, IsNull, MoreThan } from 'typeorm';
import type { Checklist } from '#api';
import { system, Trail } from '../audit/trail.js';
import { countDecryptions } from '../audit/usage.js';
import { Custody } from '../custody/custody.js';
import type { Reader } from '../database/access.js';
import { ApprovalRecord } from '../database/entities/approval.entity.js';
import { BatchRecord } from '../database/entities/batch.entity.js';
import { CartonRecord } from '../database/entities/carton.entity.js';
import { KeyRecord } from '../database/entities/key.entity.js';
import { MerchantRecord } from '../database/entities/merchant.entity.js';
import { ProfileRecord } from '../database/entities/profile.entity.js';
import { ShiftRecord } from '../database/entities/shift.entity.js';
import { StationRecord } from '../database/entities/station.entity.js';
import { TokenRecord } from '../database/entities/token.entity.js';
import { UserRecord } from '../database/entities/user.entity.js';
import { select } from '../database/select.js';
import { copiesOf, usesToken } from '../keys/host-key-copies.js';
import { controlsOn } from '../policy/controls.js';
import { endOf, notEnded } from '../shifts/shifts.js';
import type { Progress } from './checklist-actions.js';
import { checklistOf } from './checklist-steps.js';

const anyProcessorFile = `
  SELECT 1 FROM audit_events WHERE kind = 'report.downloaded' AND detail LIKE '%"kind":"processor-file"%' LIMIT 1`;

/** How far a new production installation has come. Nothing is stored: each answer is read from its records. */
@Injectable()
export class ChecklistService {
  constructor(
    @InjectEntityManager() private readonly db: Reader,
    private readonly custody: Custody,
    private readonly trail: Trail,
  ) {}

  async checklist(): Promise<Checklist> {
    if (!this.custody.production) return { steps: [], next: null };
    const { steps, next } = checklistOf(await this.progress());
    // A room that has finished two batches has found its own way, perhaps with no cartons or processor's file.
    const finished = await this.db.countBy(BatchRecord, { state: 'closed', provisioned: MoreThan(0) });
    return { steps, next: finished > 1 ? null : next };
  }

  private async progress(): Promise<Progress> {
    const { db } = this;
    const stored = await db.find(KeyRecord, {
      where: { type: In(['host', 'bdk-tdes', 'bdk-aes']), state: 'active' },
      order: { name: 'ASC' },
    });
    const keys = stored.filter(({ altered }) => !altered);
    const hostKeys = [];
    for (const key of keys) if (key.type === 'host' && !key.acceptOnly) hostKeys.push(await copiesOf(db, key));
    const oldest = { seq: 'ASC' } as const;
    const batch =
      (await db.findOne(BatchRecord, { where: { provisioned: MoreThan(0) }, order: oldest })) ??
      (await db.findOne(BatchRecord, { where: { state: 'open' }, order: oldest }));
    const [merchant] = await db.find(MerchantRecord, { order: { createdAt: 'ASC' }, take: 1 });
    const profile = await db.findOne(ProfileRecord, { where: { state: 'active' }, order: { createdAt: 'ASC' } });
    const shifts = [];
    for (const shift of await db.findBy(ShiftRecord, notEnded)) if (!(await endOf(db, shift))) shifts.push(shift);
    const carton =
      (await db.findOne(CartonRecord, { where: { state: 'shipped' }, order: oldest })) ??
      (await db.findOne(CartonRecord, { where: { state: 'packed' }, order: oldest }));
    return {
      controls: await controlsOn(db),
      token: usesToken(this.custody),
      users: await db.find(UserRecord, { order: { name: 'ASC' } }),
      stations: await db.find(StationRecord),
      requests: await db.find(ApprovalRecord, {
        where: { state: 'pending', expiresAt: MoreThan(new Date()) },
        order: { seq: 'ASC' },
        take: 200,
      }),
      hostKeys,
      factoryKey: keys.find(({ type, acceptOnly }) => type === 'host' && acceptOnly)?.name,
      bdks: keys.filter(({ type }) => type !== 'host'),
      merchant: merchant?.name,
      profile: profile?.name,
      batch: batch ?? undefined,
      shifts,
      carton: carton ?? undefined,
      merchantToken:
        batch !== null &&
        (await db.existsBy(TokenRecord, { kind: 'token', merchant: batch.merchant, revokedAt: IsNull() })),
      swipe: batch !== null && batch.provisioned > 0 && (await this.hasDecrypted(batch.merchant)),
      processorFile: (await select(db, anyProcessorFile)).length > 0,
    };
  }

  /** Brings the hourly counts up to date only while they show none. */
  private async hasDecrypted(merchant: string): Promise<boolean> {
    const sql = 'SELECT 1 FROM decryption_counts WHERE merchant = $1 AND decrypted > 0 LIMIT 1';
    const counted = async () => (await select(this.db, sql, [merchant])).length > 0;
    if (await counted()) return true;
    await this.trail.change(system, ({ db }) => countDecryptions(db));
    return counted();
  }
}
