import { Module } from '@nestjs/common';
import { JobsService } from './jobs.service.js';

/** Background and scheduled jobs. */
@Module({
  providers: [JobsService],
  exports: [JobsService],
})
export class JobsModule {}
