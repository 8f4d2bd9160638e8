import { Injectable } from '@nestjs/common';
import { InjectEntityManager } from '@nestjs/typeorm';
import { In, MoreThan } from 'typeorm';
import type { Checklist } from '#api';
import { Custody } from '../custody/custody.js';
import type { Reader } from '../database/access.js';
import { ApprovalRecord } from '../database/entities/approval.entity.js';
import { BatchRecord } from '../database/entities/batch.entity.js';
import { DeviceRecord } from '../database/entities/device.entity.js';
import { KeyRecord } from '../database/entities/key.entity.js';
import { MerchantRecord } from '../database/entities/merchant.entity.js';
import { ProfileRecord } from '../database/entities/profile.entity.js';
import { StationRecord } from '../database/entities/station.entity.js';
import { UserRecord } from '../database/entities/user.entity.js';
import { select } from '../database/select.js';
import { copiesOf, usesToken } from '../keys/host-key-copies.js';
import { controlsOn } from '../policy/controls.js';
import { checklistSteps, type Progress } from './checklist-steps.js';

/** The hourly counts, and then the events that they have not reached, so that the whole trail is never scanned. */
const anyDecryption = `
  SELECT EXISTS (SELECT FROM decryption_counts WHERE decrypted > 0)
      OR EXISTS (SELECT FROM audit_events WHERE seq > (SELECT seq FROM decryptions_counted)
                   AND kind LIKE 'card.%' AND outcome = 'ok') AS found`;

/** How far a new production installation has come. Nothing is stored: each answer is read from its records. */
@Injectable()
export class ChecklistService {
  constructor(
    @InjectEntityManager() private readonly db: Reader,
    private readonly custody: Custody,
  ) {}

  async checklist(): Promise<Checklist> {
    if (!this.custody.production) return { steps: [], next: null };
    const progress = await this.progress();
    const steps = checklistSteps(progress);
    // A room that leaves decryption to its processor never sees a swipe.
    const working =
      progress.swipe || (await this.db.existsBy(BatchRecord, { state: 'closed', provisioned: MoreThan(0) }));
    return { steps, next: working ? null : (steps.find(({ done }) => !done) ?? null) };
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
    const [decryption] = await select<{ found: boolean }>(db, anyDecryption);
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
      factoryKey: keys.some(({ type, acceptOnly }) => type === 'host' && acceptOnly),
      bdks: keys.filter(({ type }) => type !== 'host'),
      merchant: await db.exists(MerchantRecord),
      profile: await db.existsBy(ProfileRecord, { state: 'active' }),
      batch: await db.existsBy(BatchRecord, [{ state: 'open' }, { provisioned: MoreThan(0) }]),
      reader: await db.existsBy(DeviceRecord, { state: 'provisioned' }),
      swipe: decryption?.found ?? false,
    };
  }
}
