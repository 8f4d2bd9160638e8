import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { AccessModule } from '../access/access.module.js';
import { ApprovalsModule } from '../approvals/approvals.module.js';
import { AuditModule } from '../audit/audit.module.js';
import { CustodyModule } from '../custody/custody.module.js';
import { CeremonyRecord } from '../database/entities/ceremony.entity.js';
import { KeyRecord } from '../database/entities/key.entity.js';
import { JobsModule } from '../jobs/jobs.module.js';
import { PolicyModule } from '../policy/policy.module.js';
import { AutoUnsealService } from './auto-unseal.service.js';
import { BulkExportsService } from './bulk-exports.service.js';
import { BulkIssuingService } from './bulk-issuing.service.js';
import { CeremoniesController } from './ceremonies.controller.js';
import { CeremoniesService } from './ceremonies.service.js';
import { CeremonyRecordsService } from './ceremony-records.service.js';
import { CustodyMigrationService } from './custody-migration.service.js';
import { CustodyController } from './custody.controller.js';
import { HostKeyCopiesController } from './host-key-copies.controller.js';
import { HostKeyCopiesService } from './host-key-copies.service.js';
import { KeyAccessService } from './key-access.service.js';
import { KeyCreationController } from './key-creation.controller.js';
import { KeyCreationService } from './key-creation.service.js';
import { KeyDestructionService } from './key-destruction.service.js';
import { KeyExportsController } from './key-exports.controller.js';
import { KeyExportsService } from './key-exports.service.js';
import { KeyStatesService } from './key-states.service.js';
import { KeysController } from './keys.controller.js';
import { KeysService } from './keys.service.js';
import { KsnClaimsService } from './ksn-claims.service.js';
import { KsnRangesController } from './ksn-ranges.controller.js';
import { KsnRangesService } from './ksn-ranges.service.js';
import { PendingKeysService } from './pending-keys.service.js';
import { RekeyingService } from './rekeying.service.js';
import { SealingService } from './sealing.service.js';

/** Keys from creation to destruction, ceremonies, and sealing. */
@Module({
  imports: [
    TypeOrmModule.forFeature([CeremonyRecord, KeyRecord]),
    AccessModule,
    ApprovalsModule,
    AuditModule,
    CustodyModule,
    JobsModule,
    PolicyModule,
  ],
  controllers: [
    CeremoniesController,
    CustodyController,
    HostKeyCopiesController,
    KeyCreationController,
    KeyExportsController,
    KeysController,
    KsnRangesController,
  ],
  providers: [
    BulkExportsService,
    BulkIssuingService,
    AutoUnsealService,
    CeremoniesService,
    CeremonyRecordsService,
    CustodyMigrationService,
    HostKeyCopiesService,
    KeyAccessService,
    KeyCreationService,
    KeyDestructionService,
    KeyExportsService,
    KeyStatesService,
    KeysService,
    KsnClaimsService,
    KsnRangesService,
    PendingKeysService,
    RekeyingService,
    SealingService,
  ],
  exports: [KeyCreationService],
})
export class KeysModule {}
