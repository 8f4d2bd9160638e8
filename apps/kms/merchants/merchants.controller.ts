import { Controller } from '@nestjs/common';
import { Trail } from '../audit/trail.js';
import { Database } from '../database/database.js';
import { MerchantRecord } from '../database/entities/merchant.entity.js';
import { paginate } from '../database/paging.js';
import type { Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { nameTaken } from '../problem.js';
import { findMerchant, merchantView } from './merchants.js';
import { MerchantsService } from './merchants.service.js';

@Controller()
export class MerchantsController {
  constructor(
    private readonly database: Database,
    private readonly trail: Trail,
    private readonly changes: MerchantsService,
  ) {}

  @Handles('listMerchants')
  list(@Input() paging: In<'listMerchants'>): Out<'listMerchants'> {
    return paginate(this.database.db.createQueryBuilder(MerchantRecord, 'merchant'), 'name', paging, merchantView);
  }

  @Handles('createMerchant')
  create(@Input() { name, ...policy }: In<'createMerchant'>, @Who() caller: Caller): Out<'createMerchant'> {
    return this.trail.change(caller, async (change) => {
      if (await change.db.existsBy(MerchantRecord, { name })) throw nameTaken('merchant', name);
      await change.db.insert(MerchantRecord, { name, ...policy });
      change.record({ kind: 'merchant.created', merchant: name, detail: policy });
      change.invalidateCaches();
      return merchantView(await findMerchant(change.db, name));
    });
  }

  @Handles('changeMerchant')
  change(@Input() input: In<'changeMerchant'>, @Who() caller: Caller): Out<'changeMerchant'> {
    return this.changes.change(caller, input);
  }
}
