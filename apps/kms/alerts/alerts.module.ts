import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { AuditModule } from '../audit/audit.module.js';
import { AlertRecord } from '../database/entities/alert.entity.js';
import { MetricsModule } from '../metrics/metrics.module.js';
import { WebhooksModule } from '../webhooks/webhooks.module.js';
import { AlertRaiser } from './alert-raiser.js';
import { AlertsController } from './alerts.controller.js';
import { AlertsService } from './alerts.service.js';

/** Tells staff of signs of tampering. It never acts on them. */
@Module({
  imports: [TypeOrmModule.forFeature([AlertRecord]), AuditModule, MetricsModule, WebhooksModule],
  controllers: [AlertsController],
  providers: [AlertRaiser, AlertsService],
  exports: [AlertRaiser],
})
export class AlertsModule {}
