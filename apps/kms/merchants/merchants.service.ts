import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import type { Approval } from '#api';
import { ApprovalsService, type Ask } from '../approvals/approvals.service.js';
import type { Change } from '../audit/change.js';
import { Trail } from '../audit/trail.js';
import type { ReadRepository } from '../database/access.js';
import { MerchantRecord } from '../database/entities/merchant.entity.js';
import { given, paginate } from '../database/paging.js';
import { saveRow } from '../database/rows.js';
import type { Actor, Caller } from '../http/caller.js';
import type { In, Out } from '../http/routing.js';
import { isOn } from '../policy/controls.js';
import { conflict, nameTaken } from '../problem.js';
import { findMerchant, lockMerchant, merchantView } from './merchants.js';

/** A longer grace period brings replaced keys back into use, so the room's policy can make it take two people. */
@Injectable()
export class MerchantsService {
  private readonly askToLengthen: Ask<{ name: string; graceDaysNow: number; graceDays: number }>;

  constructor(
    @InjectRepository(MerchantRecord) private readonly merchants: ReadRepository<MerchantRecord>,
    private readonly trail: Trail,
    approvals: ApprovalsService,
  ) {
    this.askToLengthen = approvals.define(
      'merchant.change',
      'administrator',
      async (change, { name, graceDaysNow, graceDays }) => {
        const merchant = await lockMerchant(change.db, name);
        if (merchant.graceDays !== graceDaysNow) {
          throw conflict('content_changed', `The grace period of ${name} has changed since this request. Ask again.`);
        }
        await save(change, merchant, { graceDays });
      },
    );
  }

  list(paging: In<'listMerchants'>): Out<'listMerchants'> {
    return paginate(this.merchants.createQueryBuilder('merchant'), 'name', paging, merchantView);
  }

  create(caller: Caller, { name, ...policy }: In<'createMerchant'>): Out<'createMerchant'> {
    return this.trail.change(caller, async (change) => {
      if (await change.db.existsBy(MerchantRecord, { name })) throw nameTaken('merchant', name);
      await change.db.insert(MerchantRecord, { name, ...policy });
      change.record({ kind: 'merchant.created', merchant: name, detail: policy });
      change.invalidateCaches(`merchant ${name}`);
      return merchantView(await findMerchant(change.db, name));
    });
  }

  /** Only a longer grace period waits. The rest of the same change takes effect at once. */
  change(actor: Actor, { name, replay, graceDays, quota }: In<'changeMerchant'>): Out<'changeMerchant'> {
    return this.trail.change(actor, async (change) => {
      const needsApproval = await isOn(change.db, 'two-person-release');
      const merchant = await lockMerchant(change.db, name);
      const graceDaysNow = merchant.graceDays;
      let approval: Approval | null = null;
      if (needsApproval && graceDays !== undefined && graceDays > graceDaysNow) {
        const differs =
          (replay ?? merchant.replay) !== merchant.replay || (quota !== undefined && quota !== merchant.quota);
        if (differs) await save(change, merchant, given({ replay, quota }));
        const summary = `Lengthen the grace period of ${name} from ${graceDaysNow} to ${graceDays} days`;
        approval = await this.askToLengthen(change, name, summary, { name, graceDaysNow, graceDays });
      } else await save(change, merchant, given({ replay, graceDays, quota }));
      return { ...merchantView(await lockMerchant(change.db, name)), approval };
    });
  }
}

async function save(change: Change, merchant: MerchantRecord, terms: Omit<In<'changeMerchant'>, 'name'>) {
  await saveRow(change.db, merchant, terms);
  change.record({ kind: 'merchant.changed', merchant: merchant.name, detail: terms });
  change.invalidateCaches(`merchant ${merchant.name}`);
}
