import { Module } from '@nestjs/common';
import { AuditController } from './audit.controller.js';
import { AuditService } from './audit.service.js';
import { Trail } from './trail.js';

/** The signed audit trail, through which every change is made. */
@Module({
  controllers: [AuditController],
  providers: [AuditService, Trail],
  exports: [AuditService, Trail],
})
export class AuditModule {}
