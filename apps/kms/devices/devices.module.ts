import { Module } from '@nestjs/common';
import { ApprovalsModule } from '../approvals/approvals.module.js';
import { AuditModule } from '../audit/audit.module.js';
import { WebhooksModule } from '../webhooks/webhooks.module.js';
import { DevicesController } from './devices.controller.js';
import { DevicesService } from './devices.service.js';
import { DeviceStates } from './states.js';

@Module({
  imports: [ApprovalsModule, AuditModule, WebhooksModule],
  controllers: [DevicesController],
  providers: [DeviceStates, DevicesService],
  exports: [DeviceStates],
})
export class DevicesModule {}
