import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { AuditModule } from '../audit/audit.module.js';
import { ShiftRecord } from '../database/entities/shift.entity.js';
import { JobsModule } from '../jobs/jobs.module.js';
import { ShiftsController } from './shifts.controller.js';
import { ShiftsService } from './shifts.service.js';

/** The two people who answer for the runs of a line. */
@Module({
  imports: [TypeOrmModule.forFeature([ShiftRecord]), AuditModule, JobsModule],
  controllers: [ShiftsController],
  providers: [ShiftsService],
})
export class ShiftsModule {}
