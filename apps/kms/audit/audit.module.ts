import { Module } from '@nestjs/common';
import { JobsModule } from '../jobs/jobs.module.js';
import { AuditController } from './audit.controller.js';
import { AuditService } from './audit.service.js';
import { Trail } from './trail.js';

/** The signed audit trail, through which every change is made. */
@Module({
  imports: [JobsModule],
  controllers: [AuditController],
  providers: [AuditService, Trail],
  exports: [AuditService, Trail],
})
export class AuditModule {}
