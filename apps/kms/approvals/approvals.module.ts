import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { AuditModule } from '../audit/audit.module.js';
import { ApprovalRecord } from '../database/entities/approval.entity.js';
import { JobsModule } from '../jobs/jobs.module.js';
import { ApprovalsController } from './approvals.controller.js';
import { ApprovalsService } from './approvals.service.js';

/** Dual control: one person requests an action, and another approves it. */
@Module({
  imports: [TypeOrmModule.forFeature([ApprovalRecord]), AuditModule, JobsModule],
  controllers: [ApprovalsController],
  providers: [ApprovalsService],
  exports: [ApprovalsService],
})
export class ApprovalsModule {}
