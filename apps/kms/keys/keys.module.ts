import { Module } from '@nestjs/common';
import { ApprovalsModule } from '../approvals/approvals.module.js';
import { AuditModule } from '../audit/audit.module.js';
import { CustodyModule } from '../custody/custody.module.js';
import { JobsModule } from '../jobs/jobs.module.js';
import { CeremoniesController } from './ceremonies.controller.js';
import { CeremoniesService } from './ceremonies.service.js';
import { ClonesService } from './clones.service.js';
import { CustodyController } from './custody.controller.js';
import { KeyAccess } from './key-access.js';
import { KeyCreationController } from './key-creation.controller.js';
import { KeyDestruction } from './key-destruction.js';
import { KeyExportController } from './key-export.controller.js';
import { KeyExports } from './key-exports.js';
import { KeyStates } from './key-states.js';
import { KeysController } from './keys.controller.js';
import { Keys } from './keys.js';
import { KsnClaims } from './ksn-claims.js';
import { PendingKeys } from './pending-keys.js';

@Module({
  imports: [ApprovalsModule, AuditModule, CustodyModule, JobsModule],
  controllers: [CeremoniesController, CustodyController, KeyCreationController, KeyExportController, KeysController],
  providers: [
    CeremoniesService,
    ClonesService,
    KeyAccess,
    KeyDestruction,
    KeyExports,
    KeyStates,
    Keys,
    KsnClaims,
    PendingKeys,
  ],
  exports: [ClonesService],
})
export class KeysModule {}
