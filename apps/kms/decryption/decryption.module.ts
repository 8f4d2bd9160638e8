import { Module } from '@nestjs/common';
import { AccessModule } from '../access/access.module.js';
import { AlertsModule } from '../alerts/alerts.module.js';
import { AuditModule } from '../audit/audit.module.js';
import { CustodyModule } from '../custody/custody.module.js';
import { MetricsModule } from '../metrics/metrics.module.js';
import { WebhooksModule } from '../webhooks/webhooks.module.js';
import { DecryptionController } from './decryption.controller.js';
import { DecryptionService } from './decryption.service.js';
import { DeviceLookup } from './device-lookup.js';
import { GroupCommit } from './group-commit.js';
import { SecretsCache } from './secrets-cache.js';
import { SwipeDecryptor } from './swipe-decryptor.js';
import { SwipeParser } from './swipe-parser.js';
import { Trials } from './trials.js';

/** Decrypts and re-encrypts swipes for merchants. */
@Module({
  imports: [AccessModule, AlertsModule, AuditModule, CustodyModule, MetricsModule, WebhooksModule],
  controllers: [DecryptionController],
  providers: [DecryptionService, DeviceLookup, GroupCommit, SecretsCache, SwipeDecryptor, SwipeParser, Trials],
  exports: [DeviceLookup, SecretsCache],
})
export class DecryptionModule {}
