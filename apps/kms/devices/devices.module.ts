import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { ApprovalsModule } from '../approvals/approvals.module.js';
import { AuditModule } from '../audit/audit.module.js';
import { DeviceRecord } from '../database/entities/device.entity.js';
import { WebhooksModule } from '../webhooks/webhooks.module.js';
import { DeviceChangesService } from './device-changes.service.js';
import { DevicesController } from './devices.controller.js';
import { DevicesService } from './devices.service.js';
import { DeviceStates } from './states.js';

/** Devices' records, their injections and the registry of KSNs. */
@Module({
  imports: [TypeOrmModule.forFeature([DeviceRecord]), ApprovalsModule, AuditModule, WebhooksModule],
  controllers: [DevicesController],
  providers: [DeviceChangesService, DeviceStates, DevicesService],
  exports: [DeviceChangesService, DeviceStates],
})
export class DevicesModule {}
