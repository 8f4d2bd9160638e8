import { Module } from '@nestjs/common';
import { AuditModule } from '../audit/audit.module.js';
import { CustodyModule } from '../custody/custody.module.js';
import { DevicesModule } from '../devices/devices.module.js';
import { JobsModule } from '../jobs/jobs.module.js';
import { MetricsModule } from '../metrics/metrics.module.js';
import { ProfilesModule } from '../profiles/profiles.module.js';
import { Endings } from './endings.js';
import { LineController } from './line.controller.js';
import { RunsController } from './runs.controller.js';
import { RunsService } from './runs.service.js';

@Module({
  imports: [AuditModule, CustodyModule, DevicesModule, JobsModule, MetricsModule, ProfilesModule],
  controllers: [LineController, RunsController],
  providers: [Endings, RunsService],
})
export class RunsModule {}
