import { Controller } from '@nestjs/common';
import { Database } from '../database/database.js';
import { ApprovalRecord } from '../database/entities/approval.entity.js';
import { given, paginate } from '../database/paging.js';
import type { Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { ApprovalsService } from './approvals.service.js';

@Controller()
export class ApprovalsController {
  constructor(
    private readonly database: Database,
    private readonly approvals: ApprovalsService,
  ) {}

  @Handles('listApprovals')
  list(@Input() { state, ...paging }: In<'listApprovals'>): Out<'listApprovals'> {
    const query = this.database.db.createQueryBuilder(ApprovalRecord, 'approval').where(given({ state }));
    return paginate(query, 'seq', paging, (record) => this.approvals.view(record));
  }

  @Handles('getApproval')
  get(@Input() { id }: In<'getApproval'>, @Who() caller: Caller): Out<'getApproval'> {
    return this.approvals.show(caller, id);
  }

  @Handles('approve')
  approve(@Input() { id, digest }: In<'approve'>, @Who() caller: Caller): Out<'approve'> {
    return this.approvals.approve(caller, id, digest);
  }

  @Handles('reject')
  reject(@Input() { id, reason }: In<'reject'>, @Who() caller: Caller): Out<'reject'> {
    return this.approvals.reject(caller, id, reason);
  }
}
