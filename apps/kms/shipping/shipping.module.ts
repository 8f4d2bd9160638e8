import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { AuditModule } from '../audit/audit.module.js';
import { MovementRecord } from '../database/entities/movement.entity.js';
import { DevicesModule } from '../devices/devices.module.js';
import { WebhooksModule } from '../webhooks/webhooks.module.js';
import { MovementRecorder } from './movement-recorder.js';
import { ShippingController } from './shipping.controller.js';
import { ShippingService } from './shipping.service.js';

/** Where each reader is, from its arrival to its destruction, and the cartons that it travels in. */
@Module({
  imports: [TypeOrmModule.forFeature([MovementRecord]), AuditModule, DevicesModule, WebhooksModule],
  controllers: [ShippingController],
  providers: [MovementRecorder, ShippingService],
  exports: [MovementRecorder],
})
export class ShippingModule {}
