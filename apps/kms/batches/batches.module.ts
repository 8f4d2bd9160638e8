import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { ApprovalsModule } from '../approvals/approvals.module.js';
import { AuditModule } from '../audit/audit.module.js';
import { BatchRecord } from '../database/entities/batch.entity.js';
import { JobsModule } from '../jobs/jobs.module.js';
import { PolicyModule } from '../policy/policy.module.js';
import { ProfilesModule } from '../profiles/profiles.module.js';
import { ShippingModule } from '../shipping/shipping.module.js';
import { WebhooksModule } from '../webhooks/webhooks.module.js';
import { BatchOpeningService } from './batch-opening.service.js';
import { BatchesController } from './batches.controller.js';
import { BatchesService } from './batches.service.js';
import { MissingReaders } from './missing-readers.js';

/** Batches: approved lists of the readers that may be provisioned. */
@Module({
  imports: [
    TypeOrmModule.forFeature([BatchRecord]),
    ApprovalsModule,
    AuditModule,
    JobsModule,
    PolicyModule,
    ProfilesModule,
    ShippingModule,
    WebhooksModule,
  ],
  controllers: [BatchesController],
  providers: [BatchOpeningService, BatchesService, MissingReaders],
})
export class BatchesModule {}
