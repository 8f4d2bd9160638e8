import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { AuditModule } from '../audit/audit.module.js';
import { CustodyModule } from '../custody/custody.module.js';
import { RunRecord } from '../database/entities/run.entity.js';
import { DevicesModule } from '../devices/devices.module.js';
import { JobsModule } from '../jobs/jobs.module.js';
import { MetricsModule } from '../metrics/metrics.module.js';
import { ProfilesModule } from '../profiles/profiles.module.js';
import { LineStationsService } from './line-stations.service.js';
import { LineController } from './line.controller.js';
import { LineService } from './line.service.js';
import { PlansService } from './plans.service.js';
import { RunFinisher } from './run-finisher.js';
import { RunsController } from './runs.controller.js';
import { RunsService } from './runs.service.js';
import { StationRequestsService } from './station-requests.service.js';

/** The run engine, which plays a reader model's script against a station, and the views of the line. */
@Module({
  imports: [
    TypeOrmModule.forFeature([RunRecord]),
    AuditModule,
    CustodyModule,
    DevicesModule,
    JobsModule,
    MetricsModule,
    ProfilesModule,
  ],
  controllers: [LineController, RunsController],
  providers: [LineService, LineStationsService, PlansService, RunFinisher, RunsService, StationRequestsService],
})
export class RunsModule {}
