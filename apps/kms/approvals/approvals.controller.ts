import { Controller } from '@nestjs/common';
import type { Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { ApprovalsService } from './approvals.service.js';

@Controller()
export class ApprovalsController {
  constructor(private readonly approvals: ApprovalsService) {}

  @Handles('listApprovals')
  list(@Input() input: In<'listApprovals'>): Out<'listApprovals'> {
    return this.approvals.list(input);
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
