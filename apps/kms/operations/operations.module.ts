import { Module } from '@nestjs/common';
import { AuditModule } from '../audit/audit.module.js';
import { JobsModule } from '../jobs/jobs.module.js';
import { MetricsModule } from '../metrics/metrics.module.js';
import { ChecklistService } from './checklist.service.js';
import { HealthService } from './health.service.js';
import { HousekeepingService } from './housekeeping.service.js';
import { OperationsController } from './operations.controller.js';
import { OverviewService } from './overview.service.js';

@Module({
  imports: [AuditModule, JobsModule, MetricsModule],
  controllers: [OperationsController],
  providers: [ChecklistService, HealthService, HousekeepingService, OverviewService],
})
export class OperationsModule {}
