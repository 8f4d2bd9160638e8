import { Module } from '@nestjs/common';
import { ApprovalsModule } from '../approvals/approvals.module.js';
import { AuditModule } from '../audit/audit.module.js';
import { KeysModule } from '../keys/keys.module.js';
import { PolicyController } from './policy.controller.js';
import { PolicyService } from './policy.service.js';

@Module({
  imports: [ApprovalsModule, AuditModule, KeysModule],
  controllers: [PolicyController],
  providers: [PolicyService],
})
export class PolicyModule {}
