import { Module } from '@nestjs/common';
import { AccessModule } from '../access/access.module.js';
import { AuditModule } from '../audit/audit.module.js';
import { CustodyModule } from '../custody/custody.module.js';
import { MetricsModule } from '../metrics/metrics.module.js';
import { WebhooksModule } from '../webhooks/webhooks.module.js';
import { DecryptionController } from './decryption.controller.js';
import { Decryptor } from './decryptor.js';
import { Directory } from './directory.js';
import { GroupCommit } from './group-commit.js';
import { Opener } from './opener.js';
import { SecretsCache } from './secrets-cache.js';
import { Trials } from './trials.js';

@Module({
  imports: [AccessModule, AuditModule, CustodyModule, MetricsModule, WebhooksModule],
  controllers: [DecryptionController],
  providers: [Decryptor, Directory, GroupCommit, Opener, SecretsCache, Trials],
})
export class DecryptionModule {}
