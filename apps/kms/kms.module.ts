import { Module, type DynamicModule } from '@nestjs/common';
import { ActivationsController } from './access/activations.controller.js';
import { Authenticator } from './access/authenticator.js';
import { LoginsController } from './access/logins.controller.js';
import { MerchantChanges } from './access/merchant-changes.js';
import { MerchantsController } from './access/merchants.controller.js';
import { RecoveryController } from './access/recovery.controller.js';
import { StationsController } from './access/stations.controller.js';
import { TokensController } from './access/tokens.controller.js';
import { UsersController } from './access/users.controller.js';
import { ApprovalsController } from './approvals/approvals.controller.js';
import { Approvals } from './approvals/approvals.js';
import { AuditController } from './audit/audit.controller.js';
import { Evidence } from './audit/evidence.js';
import { Trail } from './audit/trail.js';
import { BackupController } from './backup/backup.controller.js';
import { Backups } from './backup/backups.js';
import { BatchesController } from './batches/batches.controller.js';
import { Batches } from './batches/batches.js';
import { Components } from './custody/components.js';
import { CustodyController } from './custody/custody.controller.js';
import { Custody } from './custody/custody.js';
import { KeyBlocks } from './custody/key-blocks.js';
import { KeyStore } from './custody/key-store.js';
import { ProcessorKeys } from './custody/processor-keys.js';
import { ReaderKeys } from './custody/reader-keys.js';
import { Rekeying } from './custody/rekeying.js';
import { Database } from './database/database.js';
import { DecryptionController } from './decryption/decryption.controller.js';
import { Decryptor } from './decryption/decryptor.js';
import { Directory } from './decryption/directory.js';
import { GroupCommit } from './decryption/group-commit.js';
import { Opener } from './decryption/opener.js';
import { SecretsCache } from './decryption/secrets-cache.js';
import { Trials } from './decryption/trials.js';
import { DeviceChanges } from './devices/device-changes.js';
import { DevicesController } from './devices/devices.controller.js';
import { DeviceStates } from './devices/states.js';
import { Gate } from './http/gate.js';
import { ProblemFilter } from './http/problem-filter.js';
import { Jobs } from './jobs/jobs.js';
import { CeremoniesController } from './keys/ceremonies.controller.js';
import { Ceremonies } from './keys/ceremonies.js';
import { KeyCreationController } from './keys/key-creation.controller.js';
import { KeyExportController } from './keys/key-export.controller.js';
import { KeysController } from './keys/keys.controller.js';
import { Keys } from './keys/keys.js';
import { KeyAccess } from './keys/key-access.js';
import { KeyDestruction } from './keys/key-destruction.js';
import { KeyExports } from './keys/key-exports.js';
import { KeyStates } from './keys/key-states.js';
import { KsnClaims } from './keys/ksn-claims.js';
import { PendingKeys } from './keys/pending-keys.js';
import { Log } from './log.js';
import { Housekeeping } from './operations/housekeeping.js';
import { Metrics } from './operations/metrics.js';
import { OperationsController } from './operations/operations.controller.js';
import { Overviews } from './operations/overview.js';
import { Clones } from './policy/clones.js';
import { PolicyController } from './policy/policy.controller.js';
import { RoomPolicy } from './policy/room-policy.js';
import { ProfilesController } from './profiles/profiles.controller.js';
import { Profiles } from './profiles/profiles.js';
import { Endings } from './provisioning/endings.js';
import { LineController } from './provisioning/line.controller.js';
import { RunsController } from './provisioning/runs.controller.js';
import { Runs } from './provisioning/runs.js';
import { ReportsController } from './reports/reports.controller.js';
import { Reports } from './reports/reports.js';
import { Settings } from './settings.js';
import { WebhooksController } from './webhooks/webhooks.controller.js';
import { Webhooks } from './webhooks/webhooks.js';

/** What is opened before Nest starts, so that a failure to open it is a plain error. */
export interface Foundations {
  settings: Settings;
  log: Log;
  database: Database;
  custody: Custody;
}

@Module({
  controllers: [
    ActivationsController,
    ApprovalsController,
    AuditController,
    BackupController,
    BatchesController,
    CeremoniesController,
    CustodyController,
    DecryptionController,
    DevicesController,
    KeyCreationController,
    KeyExportController,
    KeysController,
    LineController,
    LoginsController,
    MerchantsController,
    OperationsController,
    PolicyController,
    ProfilesController,
    RecoveryController,
    ReportsController,
    RunsController,
    StationsController,
    TokensController,
    UsersController,
    WebhooksController,
  ],
  providers: [
    Approvals,
    Authenticator,
    Backups,
    Batches,
    Ceremonies,
    Clones,
    Components,
    Decryptor,
    DeviceChanges,
    DeviceStates,
    Directory,
    Endings,
    Evidence,
    Gate,
    GroupCommit,
    Housekeeping,
    Jobs,
    KeyBlocks,
    Keys,
    KeyAccess,
    KeyDestruction,
    KeyExports,
    KeyStates,
    KsnClaims,
    PendingKeys,
    KeyStore,
    MerchantChanges,
    Metrics,
    Opener,
    Overviews,
    ProblemFilter,
    ProcessorKeys,
    Profiles,
    ReaderKeys,
    Rekeying,
    Reports,
    RoomPolicy,
    Runs,
    SecretsCache,
    Trials,
    Trail,
    Webhooks,
  ],
})
export class KmsModule {
  static on({ settings, log, database, custody }: Foundations): DynamicModule {
    return {
      module: KmsModule,
      providers: [
        { provide: Settings, useValue: settings },
        { provide: Log, useValue: log },
        { provide: Database, useValue: database },
        { provide: Custody, useValue: custody },
      ],
    };
  }
}
