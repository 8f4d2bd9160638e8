import { Module } from '@nestjs/common';
import { ApprovalsModule } from '../approvals/approvals.module.js';
import { AuditModule } from '../audit/audit.module.js';
import { JobsModule } from '../jobs/jobs.module.js';
import { PolicyModule } from '../policy/policy.module.js';
import { ProfilesModule } from '../profiles/profiles.module.js';
import { WebhooksModule } from '../webhooks/webhooks.module.js';
import { BatchesController } from './batches.controller.js';
import { BatchesService } from './batches.service.js';

@Module({
  imports: [ApprovalsModule, AuditModule, JobsModule, PolicyModule, ProfilesModule, WebhooksModule],
  controllers: [BatchesController],
  providers: [BatchesService],
})
export class BatchesModule {}
