import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { AuditModule } from '../audit/audit.module.js';
import { WebhookRecord } from '../database/entities/webhook.entity.js';
import { JobsModule } from '../jobs/jobs.module.js';
import { DeliveriesService } from './deliveries.service.js';
import { WebhooksController } from './webhooks.controller.js';
import { WebhooksService } from './webhooks.service.js';

/** Sends device, batch and alert events, and checkpoints, to other systems. */
@Module({
  imports: [TypeOrmModule.forFeature([WebhookRecord]), AuditModule, JobsModule],
  controllers: [WebhooksController],
  providers: [DeliveriesService, WebhooksService],
  exports: [WebhooksService],
})
export class WebhooksModule {}
