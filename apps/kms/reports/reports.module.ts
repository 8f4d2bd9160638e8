import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { AuditModule } from '../audit/audit.module.js';
import { ReportRecord } from '../database/entities/report.entity.js';
import { JobsModule } from '../jobs/jobs.module.js';
import { FacilityController } from './facility.controller.js';
import { FacilityService } from './facility.service.js';
import { ReportsController } from './reports.controller.js';
import { ReportsService } from './reports.service.js';

@Module({
  imports: [TypeOrmModule.forFeature([ReportRecord]), AuditModule, JobsModule],
  controllers: [FacilityController, ReportsController],
  providers: [FacilityService, ReportsService],
})
export class ReportsModule {}
