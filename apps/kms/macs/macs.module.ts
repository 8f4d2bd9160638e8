import { Module } from '@nestjs/common';
import { AuditModule } from '../audit/audit.module.js';
import { DecryptionModule } from '../decryption/decryption.module.js';
import { MacKeys } from './mac-keys.js';
import { MacsController } from './macs.controller.js';
import { MacsService } from './macs.service.js';

/** Verifies the MACs of readers' requests, and generates those of responses, for merchants. */
@Module({
  imports: [AuditModule, DecryptionModule],
  controllers: [MacsController],
  providers: [MacKeys, MacsService],
})
export class MacsModule {}
